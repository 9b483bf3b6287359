"""Loose parts of an object, like a pine cone's scales, can darken an edge without making it slope.

A source that flickers or drifts lifts the whole view with its edge, and they do not.
"""

import numpy as np
from numpy.polynomial import Chebyshev

from napari_doublemodel.base.arrays import F64, Array

# A polynomial of this degree follows a slow drift, and how the mass of a view changes with its angle.
_SLOW_DEGREE = 5
# In times their noise: edges change from the first, surely so from the second, and are alike within the third.
_CHANGING, _SURELY, _ALIKE = 1.3, 2.0, 2.5
# The change is not the source's if levelling would make the views this much less steady.
_ROUGHER = 2.0
# The lowest edges may hold a zinger. Those just above them are air.
_WILD_PERCENT, _CLEAREST_PERCENT = 5, 10


def without_loose_parts(views: Array, levels: F64, means: F64, noise: float) -> Array:
    """Those of the `views` whose edge reads as air does. `means` are of the whole views."""
    if views.size <= 2 * _SLOW_DEGREE:
        return views

    def quick(each: F64) -> F64:
        return np.asarray(each - Chebyshev.fit(views, each, _SLOW_DEGREE)(views))

    levels = np.maximum(levels, np.percentile(levels, _WILD_PERCENT))
    change = quick(levels)
    if change.std() <= _CHANGING * noise or quick(means - levels).std() <= _ROUGHER * quick(means).std():
        return views
    drifts = change.std() < _SURELY * noise or np.std(means - (levels - change)) < means.std()
    above = change if drifts else levels
    return np.asarray(views[above <= np.percentile(above, _CLEAREST_PERCENT) + _ALIKE * noise])
