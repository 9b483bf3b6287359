"""The simulated scans that the dock offers."""

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import load_scan
from napari_doublemodel.phantoms.slices import SAMPLES, sample
from napari_doublemodel.phantoms.spheres import cone_sample
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan import Scan


def open_sample(name: str = "walnut") -> Scan:
    """Simulate one of the scans that the dock offers. Nothing is downloaded.

    Parameters
    ----------
    name
        "walnut" or "pine cone", which are slices in a fan beam, or "cone" for the middle slice of a cone-beam scan.

    Returns
    -------
    Scan
        It is ready for `choose_alpha` or `fbp`.

    Examples
    --------
    >>> open_sample("walnut").geometry.beam
    'fan'
    """
    if name == "cone":
        return finish(load_scan(cone_sample(), ScanOptions(), Settings()))
    if name not in SAMPLES:
        raise InputError(f"There is no sample called {name!r}. Choose from: {', '.join([*SAMPLES, 'cone'])}.")
    return sample(name)
