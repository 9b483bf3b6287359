"""Where the twins of a part of one material differ: one has material, and the other has air.

With a convex regularizer, twins that lack the same views agree on the same wrong shape. With one material each falls
into a minimum of its own, so they agree only where the data leave no choice.
"""

import numpy as np
from scipy import ndimage
from skimage.measure import find_contours

from napari_doublemodel.base.arrays import F32, F64, Mask
from napari_doublemodel.choose.mask import scored_disc
from napari_doublemodel.choose.records import Result

# An edge that the two grids draw a little apart leaves a sliver, which is narrower than this square.
_SQUARE = np.ones((2, 2), bool)
# The shapes differ where the twins' means over 3 x 3 pixels do by this share of the material. Noise rarely does that.
_OTHER_SHAPE = 0.15
# The similarity of a pixel takes in its neighbours up to this distance.
_WINDOW_PX = 4


def open_places(image: F32, twin: F32, attenuation: float) -> Mask:
    """[y, x], for twins on one grid."""
    differs = (np.abs(image - twin) > attenuation / 2) & scored_disc(len(image))
    return np.asarray(ndimage.binary_opening(differs, _SQUARE))


def where_shapes_agree(mask: Mask, image: F32, twin: F32, attenuation: float) -> Mask:
    """The part of a mask that alpha is steered on. Alpha removes the noise, but cannot make two shapes one."""
    differs = np.abs(ndimage.uniform_filter(image - twin, 3)) > _OTHER_SHAPE * attenuation
    rest = np.asarray(mask & ~ndimage.maximum_filter(differs, 2 * _WINDOW_PX + 1))
    return rest if rest.any() else mask


def lines_around_open_places(result: Result) -> tuple[F64, ...]:
    """Each is [point, (y, x)], in pixels. There are none unless the result has the finding `undetermined`."""
    if result.max_attenuation is None or all(each.code != "undetermined" for each in result.findings):
        return ()
    places = open_places(result.reconstruction, result.twin, result.max_attenuation)
    smooth = ndimage.gaussian_filter(ndimage.binary_dilation(places).astype(np.float32), 1)
    return tuple(find_contours(smooth, 0.4))
