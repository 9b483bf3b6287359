"""A dark border: pixels that a collimator or a mask shades in every view, with a sheer step up to the beam."""

import numpy as np
from scipy.ndimage import median_filter

from napari_doublemodel.base.arrays import F32, F64

# A border reads less than this share of the brightest pixel.
_DARK = 0.3
# The open beam is flat to within this share.
_FLAT = 0.08


def _is_open_beam(low: F64, high: F64, first: int, beam: float, width: int) -> bool:
    """Whether the pixels from `first` on are air with a shadow beyond it.

    In line integrals the wall of a centred tube rises as sheerly, but it falls away again.
    """
    brightest = high.max()
    is_bright = beam > (1 - 3 * _FLAT) * brightest
    is_flat = np.ptp(high[first : first + max(3, width // 2)]) < _FLAT * beam
    is_steady = low[first] > (1 - 2 * _FLAT) * beam
    shadow_follows = low[first:][: high.size // 2].min() < (1 - _FLAT) * beam
    middle_is_shaded = low[high.size // 2] < (1 - _FLAT) * brightest
    return bool(is_bright and is_flat and is_steady and (shadow_follows or middle_is_shaded))


def _border_width(low: F64, high: F64, are_intensities: bool) -> int:
    """At the first end. `low` and `high` are what each pixel reads in its darker and in its brighter views."""
    step_at = int(np.argmax(high > _DARK * high.max()))
    if not 0 < step_at <= high.size // 3:
        return 0
    step_width = max(2, high.size // 25)
    beam = high[step_at : step_at + step_width + 1].max()
    first_lit = step_at + int(np.argmax(high[step_at:] > (1 - _FLAT / 2) * beam))
    dark = slice(max(1, step_at - step_width))
    if high[dark].max() - low[dark].min() > _FLAT * beam:
        return 0  # something moves there
    if _is_open_beam(low, high, first_lit, beam, step_width):
        return first_lit
    # The object may reach the border. Then it must be black, and its step sheer.
    is_black = high[dark].max() < _FLAT * low[first_lit]
    return first_lit if are_intensities and is_black and first_lit <= step_at + 1 else 0


def lit_range(readings: F32, *, are_intensities: bool) -> range:
    """The pixels of [view, pixel] that are no border. `are_intensities` is False where that is not certain."""
    quantiles = np.percentile(np.nan_to_num(readings, posinf=0), [25, 90], axis=0)
    low, high = median_filter(quantiles, (1, 3), mode="mirror")
    if low.min() < -_FLAT * high.max():
        return range(high.size)  # no intensity is so far below zero
    first = _border_width(low, high, are_intensities)
    stop = high.size - _border_width(low[::-1], high[::-1], are_intensities)
    return range(first, stop)
