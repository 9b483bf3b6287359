"""A scan's slice without any regularization, to compare with."""

from dataclasses import replace

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.threads import cores
from napari_doublemodel.scan.geometry import Grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.solve.fdk import fdk


def direct_slice(scan: Scan, size: int, pixel_mm: float) -> F32:
    """Filtered back-projection; in 3D, FDK."""
    if (slab := scan.slab) is None:
        return fbp(scan.sinogram, scan.geometry, Grid(size, pixel_mm))
    one = replace(slab.heights, core=range(slab.shown, slab.shown + 1))
    image: F32 = next(iter(fdk(slab.data, scan.geometry, replace(slab.grid, heights=one), cores())))
    return image
