"""X-ray CT reconstruction that chooses its own regularization parameter.

The names in `__all__` are the public API; every submodule is private. They load on first use, so
that importing the package costs napari's start-up nothing.

The examples in their docstrings begin from this:

>>> from pathlib import Path
>>> import numpy as np
>>> from napari_doublemodel import *
>>> view = 0.02 * 2 * np.sqrt(np.maximum(0, 8**2 - ((np.arange(48) - 23.5) * 0.5) ** 2))
>>> rod = view + np.random.default_rng(0).normal(0, 0.005, (45, 3, 48))
>>> np.save("rod.npy", rod)
>>> np.save("disc.npy", rod[:, 0])
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_doublemodel.base.errors import InputError
    from napari_doublemodel.choose.loop import choose_alpha
    from napari_doublemodel.choose.records import Result, Status, Step
    from napari_doublemodel.choose.settings import Settings
    from napari_doublemodel.export.write import export_result
    from napari_doublemodel.opening import open_scan
    from napari_doublemodel.python.arrays import fbp, project
    from napari_doublemodel.python.samples import open_sample
    from napari_doublemodel.quantify.measuring import measure
    from napari_doublemodel.save.run import load_run, save_run
    from napari_doublemodel.scan.findings import Finding
    from napari_doublemodel.scan.geometry import Geometry
    from napari_doublemodel.scan.options import ScanOptions
    from napari_doublemodel.scan.scan import Scan
    from napari_doublemodel.volume.options import VolumeOptions
    from napari_doublemodel.volume.outcome import Volume
    from napari_doublemodel.volume.reconstruct import reconstruct_volume

__all__ = [
    "Finding",
    "Geometry",
    "InputError",
    "Result",
    "Scan",
    "ScanOptions",
    "Settings",
    "Status",
    "Step",
    "Volume",
    "VolumeOptions",
    "choose_alpha",
    "export_result",
    "fbp",
    "load_run",
    "measure",
    "open_sample",
    "open_scan",
    "project",
    "reconstruct_volume",
    "save_run",
]

_HOMES = {
    "base.errors": ["InputError"],
    "choose.loop": ["choose_alpha"],
    "choose.records": ["Result", "Status", "Step"],
    "choose.settings": ["Settings"],
    "export.write": ["export_result"],
    "opening": ["open_scan"],
    "python.arrays": ["fbp", "project"],
    "python.samples": ["open_sample"],
    "quantify.measuring": ["measure"],
    "save.run": ["load_run", "save_run"],
    "scan.findings": ["Finding"],
    "scan.geometry": ["Geometry"],
    "scan.options": ["ScanOptions"],
    "scan.scan": ["Scan"],
    "volume.options": ["VolumeOptions"],
    "volume.outcome": ["Volume"],
    "volume.reconstruct": ["reconstruct_volume"],
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-doublemodel")
    for home, names in _HOMES.items():
        if name in names:
            found = getattr(import_module(f"{__name__}.{home}"), name)
            if not isinstance(found, type):
                found = import_module(f"{__name__}.python.border").public(found)
            return globals().setdefault(name, found)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
