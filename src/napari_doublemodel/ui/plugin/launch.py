"""Starting napari with the dock open."""

import gc
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.options import ScanOptions

if TYPE_CHECKING:
    from napari_doublemodel.ui.plugin.dock import Dock

PLUGIN = "napari-doublemodel"
_SIGNAL_POLL_MS = 250


def open_dock(viewer: Any) -> "Dock":
    """Add the dock to a viewer, or find the one that is there."""
    dock: Dock = viewer.window.add_plugin_dock_widget(PLUGIN, "Choose alpha")[1]
    return dock


def open_scan_command() -> None:
    """File > IO Utilities > Open CT scan."""
    dock = open_dock(napari.current_viewer())
    dock.context.attempt(dock.opener.ask_for_file)


def open_window() -> tuple[Any, "Dock"]:
    """A new viewer with the dock, for a process of our own."""
    # Starting makes a million objects that last. Searching them for garbage would delay the start, and later stall
    # the window for half a second at a time.
    gc.disable()
    try:
        viewer = napari.Viewer()
        return viewer, open_dock(viewer)
    finally:
        gc.freeze()
        gc.enable()


def launch(scan: Path | None, options: ScanOptions, settings: Settings) -> None:
    """Open a window on a scan or on the sample, and return when it is closed."""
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
    viewer, dock = open_window()
    if (window := dock.window()) and window.width() < 1300:  # a large picture between two docks needs the room
        window.showMaximized()
    dock.panel.scan.write(options)
    dock.panel.settings.write(settings.replace(target=settings.target or "auto"))
    if scan is None:
        dock.opener.open_sample()
    else:
        dock.opener.open(scan, options)
    _run_until_closed(viewer)


def _run_until_closed(viewer: Any) -> None:
    from qtpy.QtCore import QTimer

    ended: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: ended.append(number))
    # Python handles a signal only while it runs, which it does not in an idle window.
    timer = QTimer()

    def close_if_asked() -> None:
        if ended:
            timer.stop()
            viewer.close()

    timer.timeout.connect(close_if_asked)
    timer.start(_SIGNAL_POLL_MS)
    napari.run()
    if ended:
        raise KeyboardInterrupt
