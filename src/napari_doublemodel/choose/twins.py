"""The same scan on two grids: the instrument that measures the similarity S at any alpha."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32, Array, Mask, norm
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.base.threads import cores, split
from napari_doublemodel.choose.defaults import theta_of
from napari_doublemodel.choose.mask import region_mask
from napari_doublemodel.choose.open_places import where_shapes_agree
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.records import Measurement, Step
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.section import fits_grid, section_of
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.solver import MAX_ITERATIONS, TIGHT


class Precision(NamedTuple):
    """When a solve ends. Tiny alphas converge very slowly, and there it matters only that S is far too low."""

    error: float
    most_iterations: int


ROUGH = Precision(0.03, 60)
FAIR = Precision(0.012, 180)
FINAL = Precision(TIGHT, MAX_ITERATIONS)

# The data range of the similarity is this percentile of a rough image, which ignores stray pixels.
_RANGE_PERCENTILE = 99.5
# The settings that only steer. A change of any other needs new twins.
_STEERING = {"target", "alpha", "controller", "theta_deg", "seed", "max_steps", "start_alpha", "gain", "band", "streak"}


class _Comparison(NamedTuple):
    """Of one slice."""

    similarity: float
    twin: F32
    """Turned back onto the first grid."""
    disagreement: F32


def step_of(prior: Prior, alpha: float, images: F32, misfit: float, error: float, iterations: int, ssim: float) -> Step:
    """The measurements of some slices [z, y, x]."""
    relative = (images if len(images) > 1 else images[0]) / np.float32(prior.attenuation)
    differences = (norm(np.diff(relative, axis=axis)) for axis in range(relative.ndim))
    return Step(
        alpha=alpha,
        ssim=ssim,
        residual=misfit,
        detail=math.hypot(*differences) * prior.attenuation,
        penalty=prior.regularizer.maps().penalty(relative) * prior.attenuation**prior.regularizer.degree,
        error=min(error, 1.0),
        iterations=iterations,
    )


class Twins(ABC):
    """They keep their curve, so that a later run on the same scan starts from what is known."""

    theta_deg: float

    def __init__(self, problem: Problem, settings: Settings, region: Array | None) -> None:
        self.problem = problem
        self.region = None if region is None else region_mask(region, problem.shown)
        self.curve: dict[float, Step] = {}
        """What has been measured with all the views, by alpha."""
        self.suggestion: tuple[float, tuple[Step, ...]] | None = None
        """What held-out views came to, once they have been asked, and the steps on the way."""
        self.data_range = 0.0
        self.scored_share = 0.0
        """The share of the grid that the object's mask covers."""
        self.least_misfit = math.inf
        self._settings = settings
        self._comparisons: list[_Comparison] = []

    def fits(self, scan: Scan, settings: Settings, region: Array | None) -> bool:
        """Whether these twins are the ones that the arguments would make."""
        own = self.problem.scan
        if scan.geometry != own.geometry or not fits_grid(scan, settings):
            return False
        if settings.model_dump(exclude=_STEERING) != self._settings.model_dump(exclude=_STEERING):
            return False
        section = section_of(scan, settings)
        own_section = self.problem.section
        if region is not None and np.shape(region) == self.problem.shown.shape:
            region = region_mask(region, self.problem.shown)
        return (
            (section.grid, section.shown) == (own_section.grid, own_section.shown)
            and np.array_equal(section.data, own_section.data)
            and scan.stripes == own.stripes
            and np.array_equal(np.asarray(scan.support), np.asarray(own.support))
            and (theta_of(settings) == theta_of(self._settings) or settings.theta_deg == self.theta_deg)
            and np.array_equal(np.asarray(region), np.asarray(self.region))
        )

    @abstractmethod
    def measure(self, alpha: float, precision: Precision, held_out: Mask | None = None) -> Job[Measurement]:
        """Reconstruct both twins at `alpha`, from all views or all but some, and compare them."""

    @abstractmethod
    def views_to_hold_out(self) -> Mask:
        """Those on which an alpha can be tried."""

    @property
    @abstractmethod
    def held_out_residuals(self) -> tuple[F32, F32]:
        """How each twin of the last measurement mispredicts the views that it left out."""

    @abstractmethod
    def held_out_error(self, first: F32, second: F32) -> float:
        """What `auto` minimises, given those residuals."""

    @abstractmethod
    def without_bias(self, alpha: float) -> float:
        """The best alpha, given the one with the least such error."""

    @abstractmethod
    def changes_from(self, added: F32, factors: Sequence[float], alpha: float) -> Job[list[F32]]:
        """How the last measurement's image changes when the object gains each multiple of an image on its grid."""

    @property
    def scored_mask(self) -> Mask:
        """[y, x]: where the twins are compared. The first measurement fixes it."""
        return self._mask

    @property
    def _similarity(self) -> float:
        return float(np.mean([comparison.similarity for comparison in self._comparisons]))

    def _measurement(self, step: Step, images: F32, is_partial: bool, residual: F32 | None) -> Measurement:
        """Of the slices that were compared last. One from all the views joins the curve."""
        if not is_partial:
            self.curve[step.alpha] = step
        self.least_misfit = min(self.least_misfit, step.residual)
        shown = self.problem.section.shown
        _, twin, disagreement = self._comparisons[shown]
        return Measurement(step, images[shown].copy(), twin, disagreement * self._mask, is_partial, residual)

    def _compare_slices(self, images: F32, twins: F32) -> None:
        """Compare the twins [z, y, x] in each slice of the core."""
        scale = np.float32(1 / self.data_range)
        compare = SIMILARITIES[self._settings.similarity]
        material = self.problem.prior.material
        comparisons: dict[int, _Comparison] = {}

        def compare_slices(first: int, last: int) -> None:
            for index in range(first, last):
                twin = turn_back(twins[index], self.theta_deg)
                mask = self._mask
                if material is not None:
                    mask = where_shapes_agree(mask, images[index], twin, material.attenuation)
                similarity, disagreement = compare(images[index] * scale, twin * scale, mask)
                comparisons[index] = _Comparison(similarity, twin, disagreement)

        split(compare_slices, len(images), cores())
        self._comparisons = [comparisons[index] for index in range(len(images))]

    def _fix_scale(self, pilot: F32) -> None:
        """Fix the mask and the data range once, from a rough image [z, y, x] that no controller or target affects."""
        of_object = self.problem.scored_mask()
        self._mask = of_object if self.region is None else self.region
        smooth = gaussian_filter(pilot, (0, 1, 1))[:, of_object]
        data_range = self.problem.data_range(float(np.percentile(smooth, _RANGE_PERCENTILE)))
        if not data_range > 0:
            raise InputError(
                "The reconstruction is empty. Check that the data are line integrals, and that the grid "
                "covers the object."
            )
        self.data_range = data_range
        self.scored_share = float(of_object.mean())
