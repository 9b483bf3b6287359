"""A scan's slice without any regularization, to compare with."""

from dataclasses import replace

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.threads import cores
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.scan.zoom import zoomed_slab
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.solve.fdk import fdk


def direct_slice(scan: Scan, grid: Grid) -> F32:
    """The scan's slice [y, x] on the grid that is shown: by filtered back-projection, or by FDK in 3D."""
    slab = scan.slab
    if slab is None:
        return fbp(scan.sinogram, scan.geometry, grid)
    slab_grid = slab.grid if slab.grid.shown == grid else zoomed_slab(slab.grid, grid)
    one_slice = replace(slab_grid.extent, core=range(slab.shown, slab.shown + 1))
    image: F32 = fdk(slab.data, scan.geometry, replace(slab_grid, extent=one_slice), cores())[0]
    return image
