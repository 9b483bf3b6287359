"""A scan and settings, checked against each other and turned into what a solver needs."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array, Mask, norm
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.base.threads import cores, in_parallel
from napari_doublemodel.calibrate.contrast import bright_attenuation
from napari_doublemodel.calibrate.upper_bound import estimate_max_attenuation
from napari_doublemodel.choose.defaults import theta_of, whole_steps_deg
from napari_doublemodel.choose.mask import object_mask, support_mask
from napari_doublemodel.choose.one_material import material_note, with_material
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.section import Section, section_of
from napari_doublemodel.choose.settings import Settings, is_iterative, is_one_material
from napari_doublemodel.preprocess.noise import noise_sigma, typical_attenuation
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.projectors.mirror import oriented
from napari_doublemodel.projectors.shared import SharedProjector, sharing_pays
from napari_doublemodel.scan.geometry import Geometry, column_mm, rotated, turn_of_angles_deg
from napari_doublemodel.scan.grid import Grid, make_grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.averaging import Averaging, averaging_at_step, longest_step_deg
from napari_doublemodel.solve.data_term import count_weights, typical_count
from napari_doublemodel.solve.memory import solver_bytes
from napari_doublemodel.solve.pair import Pair
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.solve.solver import Solver
from napari_doublemodel.solve.system import System, rays_per_pixel

# Even noiseless data differ from any pixel model by about this much noise in the image, relative to its attenuation.
_MODEL_NOISE = 0.04
# Square pixels miss this share of the steps between columns.
_PIXEL_MISFIT = 0.1
# Hardening and scatter leave this share of any real scan.
_REAL_MISFIT = 0.005
# Two solvers, and the states that they keep for warm starts.
_SOLVERS_OF_MEMORY = 2.4
# A scan is fully sparse from this many pixels across for each view.
_SPARSE_PX_PER_VIEW = 4
# The search starts at least this factor below its highest alpha.
_BELOW_HIGHEST = 4
# Its lowest is this factor below the start.
_BELOW_START = 300


@dataclass(frozen=True)
class AlphaRange:
    """Where to start looking for alpha, and the limits beyond which there is nothing to find."""

    lowest: float
    start: float
    highest: float


def averaging_step_deg(rows: Array, geometry: Geometry, grid: Grid, settings: Settings) -> float | None:
    """The step that the views of some rows [view, column, row] are averaged to, or None where they are not."""
    if not settings.average_views:
        return None
    return longest_step_deg(rows, geometry, grid, REGULARIZERS[settings.regularizer])


def prior_of(scan: Scan, settings: Settings, section: Section) -> Prior:
    """What the settings assume of this scan's image."""
    shown = section.grid.shown
    support = None
    if section.zoom is not None:
        shown = make_grid(scan.geometry) if scan.support is None else shown.resized(len(scan.support))
    if scan.support is not None:
        support = support_mask(scan.support, shown)
    bound = settings.max_attenuation
    if bound == "auto" and not is_one_material(settings):
        bound = estimate_max_attenuation(scan.sinogram, scan.geometry, shown, support)
    weighted = settings.weights == "counts" and is_iterative(settings)
    regularizer = REGULARIZERS[settings.regularizer]
    attenuation_of = bright_attenuation if regularizer.needs_contrast else typical_attenuation
    prior = Prior(
        regularizer,
        settings.nonnegative,
        attenuation_of(scan.sinogram, scan.geometry),
        max_attenuation=None if bound == "auto" else bound,
        support=support,
        weighted=weighted,
        # The rays through a zoom are not typical of the object.
        typical_count=typical_count(scan.sinogram) if weighted and section.zoom else None,
        stripes=scan.stripes,
    )
    return with_material(prior, scan, settings, section) if is_one_material(settings) else prior


class Problem:
    """All that both twins share. Misfits here are relative to the data's norm, and count all the scan's views."""

    def __init__(
        self, scan: Scan, settings: Settings, averaging: Averaging | None = None, section: Section | None = None
    ) -> None:
        """Without an `averaging` of the views, the scan's own data decide on one."""
        self.scan = scan
        self.section = section or section_of(scan, settings)
        self.prior = prior_of(scan, settings, self.section)
        self._backend = settings.backend
        self.grid, self.averaging, measured = self._lay_out(settings, averaging)
        self.shown = self.section.zoom or self.grid.shown
        """One slice of what the user gets."""
        self.prior = replace(self.prior, views_each=self.averaging.views_each)
        self.sparsity = min(1.0, self.section.grid.shown.size / (_SPARSE_PX_PER_VIEW * scan.geometry.shape[0]))
        """From 0 for a dense scan to 1 for a sparse one."""

        data = self._weighted(measured)
        self.sigma = noise_sigma(scan.sinogram, np.sqrt(count_weights(scan.sinogram)) if self.prior.weighted else 1)
        """The noise of one weighted line integral."""
        self.n_rays = data.size
        self.data_norm = norm(data)
        self.expected_misfit = self._expected_misfit(data)
        self._lost: Array | float = 0.0
        self._lost_norm = 0.0
        self._count_lost(data)
        self.alpha_unit = alpha_unit(self.averaging.geometry, self.grid, self.prior)
        self.alphas = self._alpha_range()

    def _lay_out(self, settings: Settings, averaging: Averaging | None) -> tuple[Grid, Averaging, F32]:
        """The grid that is solved, the views that it is solved on, and its rays' data before they are averaged."""
        geometry = self.scan.geometry
        grid = self.section.grid
        data = self.section.data
        if averaging is None:
            averaging = averaging_at_step(geometry, averaging_step_deg(grid.core_rows(data), geometry, grid, settings))
        self._require_memory(solver_bytes(averaging.geometry, grid), grid)
        self._averaged_data = averaging.averaged(data)
        return grid, averaging, data

    def _require_memory(self, one_solver_bytes: int, grid: Grid) -> None:
        require_memory(
            _SOLVERS_OF_MEMORY * one_solver_bytes,
            f"A grid of {grid.size} with {self.scan.geometry.shape[0]} views",
            "Use a smaller grid (--size), more binning (--bin) or fewer views (--views).",
        )

    def _weighted(self, measured: F32, outside: F32 | None = None) -> F64:
        data = measured.astype(np.float64)
        if outside is not None:
            data -= outside
        if self.prior.weighted:
            data *= np.sqrt(count_weights(measured, self.prior.typical_count), dtype=np.float64)
        return data

    def _shown_row(self, data: Array) -> Array:
        """[view, column]: the row of such data that is level with the slice that is shown."""
        return self.grid.core_rows(data)[..., self.section.shown]

    def _count_lost(self, data: F64) -> None:
        """What the averaged views leave out of the data belongs to the residual too."""
        if self.averaging.step_deg is not None:
            lost = data - self.averaging.spread(self.averaging.averaged(data))
            self._lost = self._shown_row(lost).copy()
            self._lost_norm = norm(lost)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was approximated, for the user."""
        material = self.prior.material
        return (*self.averaging.notes, *([material_note(material, self.scan)] if material else []))

    def scored_mask(self) -> Mask:
        """[y, x]: where similarity is measured, unless the user gives a region."""
        return object_mask(self.scan, self.shown)

    def data_range(self, brightest: float) -> float:
        """The scale of the similarity, given the bright end of a rough image."""
        return brightest

    def follow(self, pair: Pair, theta_deg: float, alpha: float, held_out: Mask | None) -> Job[None]:
        """Bring the solvers' data up to date for a measurement. The data of a whole object never change."""
        yield from ()

    def _expected_misfit(self, data: F64) -> float:
        """What noise, square pixels and the physics that we do not model leave of any image."""
        noise_norm = self.sigma * math.sqrt(data.size)
        edges_squared = max(0.0, norm(np.diff(data, axis=1)) ** 2 - 2 * noise_norm**2)
        coarseness = max(1.0, self.grid.pixel_mm / column_mm(self.scan.geometry))
        pixels_norm = _PIXEL_MISFIT * math.sqrt(edges_squared) * coarseness
        return math.hypot(math.hypot(noise_norm, pixels_norm) / self.data_norm, _REAL_MISFIT)

    def _alpha_range(self) -> AlphaRange:
        regularizer = self.prior.regularizer
        one_pixel = self.prior.attenuation * self.grid.pixel_mm
        image_noise = self.sigma / (one_pixel * rays_per_pixel(self.scan.geometry, self.grid) ** 0.5)
        highest = regularizer.largest_alpha(self.shown.size)
        start = min(regularizer.first_alpha(float(np.hypot(image_noise, _MODEL_NOISE))), highest / _BELOW_HIGHEST)
        unit = self.alpha_unit
        return AlphaRange(unit * start / _BELOW_START, unit * start, unit * highest)

    def misfit(self, solver: Solver) -> float:
        """|A x - y| / |y|."""
        return math.hypot(solver.misfit * math.sqrt(self.averaging.views_each), self._lost_norm) / self.data_norm

    def residual(self, solver: Solver) -> F32:
        """y - A x for the row that is shown, [view, column]."""
        return np.asarray(self.averaging.spread(self._shown_row(solver.residual)) + self._lost, np.float32)

    def pair(self, settings: Settings) -> tuple[Pair, float]:
        """Both twins' solvers, and the angle between them. A drawn angle moves to where they can share their rays."""
        geometry = self.averaging.geometry
        theta_deg = theta_of(settings)
        shared = None
        sharing_deg = whole_steps_deg(geometry, theta_deg) if settings.theta_deg is None else theta_deg
        added_deg = turn_of_angles_deg(geometry, sharing_deg)
        if self._backend == "numba" and sharing_pays(geometry, self.grid, added_deg):
            theta_deg = sharing_deg
            shared = oriented(SharedProjector(geometry, self.grid, added_deg, cores()))
        solvers = in_parallel([partial(self.solver, 0), partial(self.solver, theta_deg)])
        return Pair(solvers, shared), theta_deg

    def solver(self, theta_deg: float) -> Solver:
        """One on the grid that is turned by `theta_deg`. It takes half the cores."""
        prior = replace(self.prior, starts_from_blobs=bool(theta_deg))
        if prior.support is not None and theta_deg:
            prior = replace(prior, support=turn_back(prior.support.astype(np.float32), -theta_deg) > 0.5)
        threads = (cores() + 1) // 2
        projector = make_projector(
            self._backend, rotated(self.averaging.geometry, theta_deg), self.grid, threads=threads
        )
        return Solver(System(projector, threads), self._averaged_data, prior)
