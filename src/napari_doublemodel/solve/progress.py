"""What the progress bar shows of a solve."""

import math

from napari_doublemodel.solve.solver import TIGHT

# A solve starts at about this error, and is shown as a little better from the outset.
_FIRST_ERROR = 0.1
_MOST_SHOWN_ERROR = 0.09


def share_done(error: float) -> float:
    """Roughly how far a solve with this error estimate has come, from 0 to 1."""
    return math.log(_FIRST_ERROR / min(max(error, TIGHT), _MOST_SHOWN_ERROR)) / math.log(_FIRST_ERROR / TIGHT)
