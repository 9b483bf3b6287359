"""A scan and settings, checked against each other and turned into what a solver needs."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, Array, norm
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.base.threads import cores, together
from napari_doublemodel.choose.defaults import grid_for, theta_of, whole_steps_deg
from napari_doublemodel.choose.mask import support_mask
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.evidence.noise import noise_sigma, typical_attenuation
from napari_doublemodel.prepare.remedies.upper_bound import densest
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.projectors.shared import SharedProjector, sharing_pays
from napari_doublemodel.scan.geometry import Geometry, Grid, column_mm, solved_grid, turned
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.averaging import at_step, longest_step_deg
from napari_doublemodel.solve.data_term import count_weights
from napari_doublemodel.solve.pair import Pair
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.solve.solver import Solver, solver_bytes
from napari_doublemodel.solve.system import System, data_weight

# Even noiseless data differ from any pixel model by about this much, in the units of `noise`.
_MODEL_NOISE = 0.04
# Square pixels miss this share of the steps between columns; hardening and scatter leave this share of any real scan.
_PIXEL_MISFIT = 0.1
_REAL_MISFIT = 0.005
# Two solvers, and the states that they keep for warm starts.
_SOLVERS_OF_MEMORY = 2.4
_LEAST_GRID_PX = 16
# A scan is fully sparse from this many pixels across for each view.
_SPARSE_PX_PER_VIEW = 4
# The search starts at least this far below its ceiling, and its floor is this far below the start.
_BELOW_CEILING = 4
_BELOW_START = 300
# Relative alphas beyond these overflow single precision.
_COMPUTABLE = (1e-25, 1e9)


@dataclass(frozen=True)
class Span:
    """Where to start looking for alpha, and the bounds beyond which there is nothing to find."""

    floor: float
    start: float
    ceiling: float


def fits(scan: Scan, settings: Settings) -> bool:
    """A slab's rows were binned for one grid, and fit no other."""
    return scan.slab is None or scan.slab.grid.shown == grid_for(scan.geometry, settings)


def _grid(scan: Scan, settings: Settings) -> Grid:
    grid = grid_for(scan.geometry, settings)
    if grid.size < _LEAST_GRID_PX:
        raise InputError(
            f"A detector of {grid.size} columns makes too small a grid. Bin less, or set the size to {_LEAST_GRID_PX}."
        )
    if scan.slab is not None and not fits(scan, settings):
        raise InputError(
            f"This scan was prepared in 3D for a grid of {scan.slab.grid.shown.size} voxels of "
            f"{scan.slab.grid.pixel_mm:.4g}. For another grid, open its projections again."
        )
    return scan.slab.grid if scan.slab else solved_grid(scan.geometry, grid)


class Problem:
    def __init__(self, scan: Scan, settings: Settings) -> None:
        geometry = scan.geometry
        self.scan = scan
        self._backend = settings.backend
        self.grid = _grid(scan, settings)
        self.data = scan.slab.data if scan.slab else scan.sinogram
        regularizer = REGULARIZERS[settings.regularizer]
        shown = self.grid.shown
        rows = self.data[..., scan.slab.heights.inner_rows] if scan.slab else scan.sinogram
        step_deg = longest_step_deg(rows, geometry, self.grid, regularizer) if settings.average_views else None
        self.averaging = averaging = at_step(geometry, step_deg)
        require_memory(
            _SOLVERS_OF_MEMORY * solver_bytes(averaging.geometry, self.grid),
            f"A grid of {self.grid.size} with {geometry.shape[0]} views",
            "Use a smaller grid (--size), more binning (--bin) or fewer views (--views).",
        )
        self.fitted = averaging.averaged(self.data)
        support = None if scan.support is None else support_mask(scan.support, shown)
        bound = settings.max_attenuation
        weighted = settings.weights == "counts"
        self.prior = Prior(
            regularizer,
            settings.nonnegative,
            typical_attenuation(scan.sinogram, geometry),
            densest(scan.sinogram, geometry, shown, support) if bound == "auto" else bound,
            support,
            weighted,
            scan.stripes,
            averaging.views_each,
        )
        root = np.sqrt(count_weights(scan.sinogram)) if weighted else 1
        self.sigma = noise_sigma(scan.sinogram, root)
        data = self.data * np.sqrt(count_weights(self.data), dtype=np.float64) if weighted else self.data.astype(float)
        self.data_norm = norm(data)
        self._lost: Array | float = 0.0
        """What the averaged views leave out of the sinogram."""
        self._lost_norm = 0.0
        if averaging.step_deg is not None:
            lost = data - averaging.spread(averaging.averaged(data))
            self._lost = lost[..., scan.slab.shown_row].copy() if scan.slab else lost
            self._lost_norm = norm(lost)
        noise_norm = self.sigma * math.sqrt(data.size)
        edges = norm(np.diff(data, axis=1)) ** 2 - 2 * noise_norm**2
        pixels_norm = _PIXEL_MISFIT * math.sqrt(max(0.0, edges)) * max(1.0, self.grid.pixel_mm / column_mm(geometry))
        explained = math.hypot(noise_norm, pixels_norm)
        self.expected_residual = math.hypot(explained / self.data_norm, _REAL_MISFIT)
        self.sparsity = min(1.0, shown.size / (_SPARSE_PX_PER_VIEW * geometry.shape[0]))
        self.unit = alpha_unit(averaging.geometry, self.grid, self.prior)
        noise = self.sigma / (self.prior.attenuation * self.grid.pixel_mm * data_weight(geometry, self.grid) ** 0.5)
        ceiling = regularizer.ceiling(shown.size)
        start = min(regularizer.start(float(np.hypot(noise, _MODEL_NOISE))), ceiling / _BELOW_CEILING)
        self.span = Span(self.unit * start / _BELOW_START, self.unit * start, self.unit * ceiling)

    def check_alpha(self, alpha: float | None) -> None:
        if alpha is not None and not _COMPUTABLE[0] < alpha / self.unit < _COMPUTABLE[1]:
            raise InputError(
                f"An alpha of {alpha:g} is too far from this scan's scale to compute with. "
                f"Useful values are near {self.span.start:.1g}."
            )

    def residual(self, solver: Solver) -> float:
        """|A x - y| / |y|, over all the scan's views."""
        return math.hypot(solver.misfit * math.sqrt(self.averaging.views_each), self._lost_norm) / self.data_norm

    def misfit(self, solver: Solver) -> F32:
        """What the image does not explain of the sinogram."""
        slab = self.scan.slab
        residual = solver.residual
        return np.asarray(
            self.averaging.spread(residual[..., slab.shown_row] if slab else residual) + self._lost, np.float32
        )

    def pair(self, settings: Settings) -> tuple[Pair, float]:
        """Both twins' solvers, and the angle between them. A drawn angle moves to where they can share their rays."""
        geometry = self.averaging.geometry
        theta_deg = theta_of(settings)
        shared = None
        near_deg = whole_steps_deg(geometry, theta_deg) if settings.theta_deg is None else theta_deg
        if self._backend == "numba" and sharing_pays(geometry, self.grid, near_deg):
            theta_deg = near_deg
            shared = SharedProjector(geometry, self.grid, near_deg, cores())
        return Pair(together([partial(self.solver, 0), partial(self.solver, theta_deg)]), shared), theta_deg

    def system(self, geometry: Geometry) -> System:
        """One of a pair of systems that share the cores."""
        threads = (cores() + 1) // 2
        return System(make_projector(self._backend, geometry, self.grid, threads=threads), threads)

    def solver(self, theta_deg: float) -> Solver:
        """On the grid turned by `theta_deg`."""
        prior = self.prior
        if prior.support is not None and theta_deg:
            prior = replace(prior, support=turn_back(prior.support.astype(np.float32), -theta_deg) > 0.5)
        return Solver(self.system(turned(self.averaging.geometry, theta_deg)), self.fitted, prior)
