"""The solver's step sizes tau and sigma, and how they adapt. They affect its speed, and never the minimiser."""

import math

import numpy as np

from napari_doublemodel.scan.angles import arc_deg
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.solve.objective import Objective
from napari_doublemodel.solve.prior import alpha_unit

RELAXATION = 1.7
"""Over-relaxation converges below 2, and is quickest a little short of that."""
# Below this relative alpha, the best step stops growing.
_LEAST_STEP_ALPHA = 1e-3
# The inner iterations of the proximal map. A strong prior couples distant pixels, and needs more.
_LEAST_INNER_ITERATIONS = 5
_INNER_ITERATIONS_PER_WEIGHT = 150
_MOST_INNER_ITERATIONS = 80
# When a move shows the operator's norm to be larger than was thought, the estimate is raised this far beyond that.
_NORM_HEADROOM = 1.2

# The *balance* multiplies the image's step and divides the dual's. It stays within these limits.
_LEAST_BALANCE = 0.25
_MOST_BALANCE = 16.0
# It is reconsidered this many decay times apart.
_REBALANCE_DECAYS = 1.5
# It is doubled where the image's movement is over this many times the dual's lag, and halved below the next ratio.
_IMAGE_BEHIND = 50
_DUAL_BEHIND = 2
# A longer step needs more inner iterations, and is not tried from this many.
_MOST_INNER_ITERATIONS_TO_DOUBLE = 32
# With a penalty that is not convex, it is only ever halved, after every so many iterations.
_CIRCLING_ITERATIONS = 60

# The slowest error of a full arc takes this many iterations to fall by e, at the usual alpha or above.
_DECAY_ITERATIONS = 8.0
# Below this relative alpha it takes longer, since only the regularizer moves what no ray sees.
_USUAL_ALPHA = 0.07


def _usual_balance(geometry: Geometry) -> float:
    """A missing wedge is filled by the regularizer alone, which wants a long step."""
    return min(max(1.0, (180 / max(arc_deg(geometry.angles_deg), 1.0)) ** 2), _MOST_BALANCE / 2)


class StepSizes:
    """They keep tau sigma |K|² = 1, which is the condition for convergence."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.squared_norm = objective.system.squared_norm_guess
        """|K|², with the ramp filter."""
        self._relative_alpha = 1.0
        self._usual_balance = _usual_balance(objective.geometry)
        self._balance = self._usual_balance
        self._rebalanced_at = _DECAY_ITERATIONS

    @property
    def is_slow(self) -> bool:
        """Whether so many directions are missing that everything converges slowly."""
        return self._usual_balance > 2

    @property
    def decay_iterations(self) -> float:
        """The fewest iterations in which the slowest error can fall by a factor of e."""
        weakness = max(1.0, _USUAL_ALPHA / max(self._relative_alpha, _LEAST_STEP_ALPHA)) ** 0.5
        return float(_DECAY_ITERATIONS * max(self._usual_balance, self._balance / 2) * weakness)

    def aim(self, alpha: float) -> None:
        """Set them for a new alpha."""
        objective = self._objective
        self._relative_alpha = alpha / alpha_unit(objective.geometry, objective.grid, objective.prior)
        self._balance = math.sqrt(self._balance * self._usual_balance)  # rebalancing tends to overshoot
        self._rebalanced_at = _DECAY_ITERATIONS
        self._update()

    def raise_norm(self, squared_norm: float) -> None:
        """Shorten them, since a move has shown |K|² to be at least this."""
        self.squared_norm = _NORM_HEADROOM * squared_norm
        self._update()

    def rebalance(self, iterations: int, image_movement: float, dual_lag: float) -> bool:
        """Now and then, give the longer step to whichever of the image and the dual is behind. Says whether it did."""
        is_convex = self._objective.prior.regularizer.is_convex
        pause = _REBALANCE_DECAYS * _DECAY_ITERATIONS * max(1, self._balance) if is_convex else _CIRCLING_ITERATIONS
        if iterations < self._rebalanced_at + pause:
            return False
        self._rebalanced_at = iterations
        may_double = self._balance < _MOST_BALANCE and self.inner_iterations < _MOST_INNER_ITERATIONS_TO_DOUBLE
        # Where the penalty is not convex, a long step can circle the minimiser for ever.
        should_halve = not is_convex or image_movement < _DUAL_BEHIND * dual_lag
        if is_convex and image_movement > _IMAGE_BEHIND * dual_lag and may_double:
            self._balance *= 2
        elif should_halve and self._balance > _LEAST_BALANCE:
            self._balance /= 2
        else:
            return False
        self._update()
        return True

    def _update(self) -> None:
        objective = self._objective
        system = objective.system
        step = objective.prior.regularizer.step_size(max(self._relative_alpha, _LEAST_STEP_ALPHA)) * self._balance
        self.prox_weight = step * self._relative_alpha
        wanted = _LEAST_INNER_ITERATIONS + _INNER_ITERATIONS_PER_WEIGHT * self.prox_weight
        self.inner_iterations = int(min(_MOST_INNER_ITERATIONS, wanted))
        self.tau = step / system.rays_per_pixel
        sigma = system.ramp * np.float32(system.projector.step_margin / (self.tau * self.squared_norm))
        self.dual_gain = RELAXATION * sigma / (1 + sigma)
        self.dual_gain[objective.left_out] = 0
        self.dual_metric = np.sqrt(np.float32(self.tau) / sigma)
        """It makes moves of u comparable with those of x."""
