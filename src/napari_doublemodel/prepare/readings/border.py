"""A dark border: pixels that a collimator or a mask shades in every view, with a sheer step up to the beam."""

import numpy as np
from scipy.ndimage import median_filter

from napari_doublemodel.base.arrays import F32, F64

# A border reads less than the first share of the beam beside it, and the beam is level within the second.
_DARK = 0.3
_LEVEL = 0.08


def _width(low: F64, high: F64, counts: bool) -> int:
    """At the first end. `low` and `high` are what each pixel reads in its darker and in its brighter views."""
    top = high.max()
    reach = max(2, high.size // 25)
    edge = int(np.argmax(high > _DARK * top))
    if not 0 < edge <= high.size // 3:
        return 0
    beam = high[edge : edge + reach + 1].max()
    first = edge + int(np.argmax(high[edge:] > (1 - _LEVEL / 2) * beam))
    dark = slice(max(1, edge - reach))
    if high[dark].max() - low[dark].min() > _LEVEL * beam:
        return 0
    # The wall of a centred tube rises as sheerly in line integrals, but it falls away again, and no air is that high.
    beside = high[first : first + max(3, reach // 2)]
    air = beam > (1 - 3 * _LEVEL) * top and np.ptp(beside) < _LEVEL * beam and low[first] > (1 - 2 * _LEVEL) * beam
    shadow = low[first:][: high.size // 2].min() < (1 - _LEVEL) * beam or low[high.size // 2] < (1 - _LEVEL) * top
    if air and shadow:
        return first
    return first if counts and high[dark].max() < _LEVEL * low[first] and first <= edge + 1 else 0


def lit_range(readings: F32, *, counts: bool) -> range:
    """The pixels along the second axis that are no border. `counts` says that the values are surely intensities."""
    low, high = median_filter(np.percentile(np.nan_to_num(readings, posinf=0), [25, 90], axis=0), (1, 3), mode="mirror")
    if low.min() < -_LEVEL * high.max():
        return range(high.size)
    return range(_width(low, high, counts), high.size - _width(low[::-1], high[::-1], counts))
