"""napari's reader and samples. The heavy imports wait until a file is really ours."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari_doublemodel.ui.canvas.layer_data import LayerData


def get_reader(path: str | list[str]) -> "Callable[[str | list[str]], list[LayerData]] | None":
    """napari's first question: is this file ours?"""
    paths = [Path(each) for each in (path if isinstance(path, list) else [path])]
    if paths[0].suffix.lower() in (".txt", ".log"):
        from napari_doublemodel.read.scanners import is_scanner_file

        if not all(is_scanner_file(each) for each in paths):
            return None
    return read


def read(path: str | list[str]) -> "list[LayerData]":
    """A layer for each scan, and the layers of each saved run."""
    from napari_doublemodel.opening import open_raw
    from napari_doublemodel.save.run import is_saved_run, load_run
    from napari_doublemodel.scan.options import ScanOptions
    from napari_doublemodel.ui.canvas.layer_data import scan_layer
    from napari_doublemodel.ui.canvas.saved_layers import result_layers

    layers = []
    for each in map(Path, path if isinstance(path, list) else [path]):
        layers += result_layers(load_run(each)) if is_saved_run(each) else [scan_layer(open_raw(each, ScanOptions()))]
    return layers


def _sample(name: str) -> "list[LayerData]":
    from napari_doublemodel.phantoms.slices import sample
    from napari_doublemodel.scan.raw import raw_from
    from napari_doublemodel.ui.canvas.layer_data import scan_layer

    return [scan_layer(raw_from(sample(name)))]


def walnut_sample() -> "list[LayerData]":
    """A simulated fan-beam sinogram of a walnut."""
    return _sample("walnut")


def pine_cone_sample() -> "list[LayerData]":
    """A simulated fan-beam sinogram of a pine cone."""
    return _sample("pine cone")


def cone_sample() -> "list[LayerData]":
    """Simulated cone-beam projections of a ball with seeds."""
    from napari_doublemodel.phantoms import spheres
    from napari_doublemodel.ui.canvas.layer_data import scan_layer

    return [scan_layer(spheres.cone_sample())]
