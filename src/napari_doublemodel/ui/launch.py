"""Starting napari with the dock open."""

import os
import sys
from pathlib import Path
from typing import Any

import napari

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.options import ScanOptions

PLUGIN = "napari-doublemodel"


def open_dock(viewer: Any) -> Any:
    return viewer.window.add_plugin_dock_widget(PLUGIN, "Choose alpha")[1]


def open_scan_command() -> None:
    """File > IO Utilities > Open CT scan."""
    dock = open_dock(napari.current_viewer())
    dock.desk.attempt(dock.scans.ask_for_file)


def launch(scan: Path | None, options: ScanOptions, settings: Settings) -> None:
    if scan is not None and not scan.exists():
        raise InputError(f"{scan} does not exist. Check the path.")
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError("There is no display for the window. Run it on a desktop, or use 'doublemodel run'.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise InputError(
            "No Qt binding is installed. Install PyQt6 or PySide6, or this package's 'all' extra."
        ) from None
    viewer = napari.Viewer()
    dock = open_dock(viewer)
    if dock.window().width() < 1300:  # four images between two docks need the room
        dock.window().showMaximized()
    dock.view.scan.write(options)
    dock.view.settings.write(settings)
    if scan is None:
        dock.scans.open_sample()
    else:
        dock.scans.open(scan, dataset=options.dataset, angles_dataset=options.angles_dataset)
    napari.run()
