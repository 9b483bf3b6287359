"""Where a large slice gets its alpha: on a square of it, at full resolution, where there is the most detail."""

import math

import numpy as np
from scipy import ndimage

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.grid import Grid, field_of_view
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.fbp import fbp

PATCH_PX = 384
_LARGEST_WHOLE_PX = 512
# Detail is looked for on a grid of this size, where little noise is left.
_COARSE_PX = 128


def pixels_to_choose_on(shown: Grid) -> int:
    """The width of the twins."""
    return shown.size if shown.size <= _LARGEST_WHOLE_PX else PATCH_PX


def on_a_patch(scan: Scan, shown: Grid, settings: Settings, farthest_mm: float = math.inf) -> Settings:
    """The settings of a zoom into the grid that is shown, near enough to the axis. A small grid stays whole."""
    if pixels_to_choose_on(shown) == shown.size:
        return settings
    coarse = shown.resized(_COARSE_PX)
    seen = ndimage.binary_erosion(field_of_view(scan.geometry, coarse), iterations=3)
    edges = ndimage.gaussian_gradient_magnitude(fbp(scan.sinogram, scan.geometry, coarse), 0.7) * seen
    width = round(_COARSE_PX * PATCH_PX / shown.size)
    detail = ndimage.uniform_filter(edges, width, mode="constant")
    x_mm, y_mm = coarse.positions_mm()
    inner = slice(width // 2, _COARSE_PX - width // 2)
    x_mm, y_mm, detail = x_mm[:, inner], y_mm[inner], detail[inner, inner]
    corner_mm = np.hypot(x_mm, y_mm) + PATCH_PX * shown.pixel_mm / math.sqrt(2)
    detail[corner_mm > max(farthest_mm, corner_mm.min())] = -1
    row, column = np.unravel_index(np.argmax(detail), detail.shape)
    return settings.replace(size=PATCH_PX, pixel_size_mm=shown.pixel_mm, center=(x_mm[0, column], y_mm[row, 0]))
