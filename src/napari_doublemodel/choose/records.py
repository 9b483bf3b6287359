"""What a run reports."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.jobs import Event
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.scan import Scan

SIMILARITY_PER_ERROR = 0.3
"""How far S may still move, for each unit of a step's `error`."""
_PICTURE_PX = 450


class Status(StrEnum):
    """How a run ended.

    A member equals the text that run.json holds.

    Examples
    --------
    >>> Status.CONVERGED == "converged"
    True
    """

    CONVERGED = "converged"
    UNREACHABLE = "target unreachable"
    UNREGULARIZED = "target met without regularization"
    STEP_LIMIT = "step limit"
    STOPPED = "stopped"
    FIXED = "fixed alpha"


MISSED = (Status.UNREACHABLE, Status.STEP_LIMIT)
"""The ways to end short of the target."""


@dataclass(frozen=True)
class Step:
    """The measurements at one alpha.

    Attributes
    ----------
    ssim
        The twins' similarity, by whichever measure the settings name.
    residual
        ``|A x - y| / |y|``.
    detail
        The norm of the differences between neighbouring pixels, in attenuation per mm.
    penalty
        R(x).
    error
        The solver's estimate of its relative distance from the minimiser. It is raised while `ssim` still moves.
    held_out_error
        How badly the twins predict the views that were held out, and None where they had all the views. Only its
        ratios within one run mean something.

    Examples
    --------
    >>> result = choose_alpha(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> step = result.steps[-1]
    >>> step.alpha == result.alpha and step.error < 0.005
    True
    """

    alpha: float
    ssim: float
    residual: float
    detail: float
    penalty: float
    error: float
    iterations: int
    held_out_error: float | None = None


@dataclass(frozen=True, eq=False)
class Preview(Event):
    """Both twins in mid-solve, each on its own grid."""

    alpha: float
    image: F32
    turned_twin: F32
    theta_deg: float
    fraction: float
    """Roughly how far this solve has come."""
    as_step: Callable[[float], Step]
    """Its measurements, given the twins' similarity. They are needed only if the run is stopped here."""
    ssim: float | None = None


@dataclass(frozen=True, eq=False)
class Measurement(Event):
    """A finished step with its images, all on the first grid."""

    step: Step
    image: F32
    twin: F32
    disagreement: F32
    partial: bool = False
    """Some views were held out."""
    residual: F32 | None = None
    """What the image does not explain of the sinogram, [view, column]."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(Event):
    """The outcome of a run.

    Attributes
    ----------
    reconstruction, twin
        Attenuation per mm (per detector pixel where the scan has no pitch) at the last step's
        alpha, indexed [y, x] with y downward. The twin is already turned back.
    disagreement
        Where they differ, from 0 to about 1; zero where similarity was not measured.
    message
        What happened and what to try, in plain words.
    explored
        Further points of the curve, from the dock, and from the search for the target that `auto` suggests.
    findings
        What the checks found wrong with the scan, each with its remedy.
    max_attenuation
        The upper bound that was used, typed or estimated.
    misfit
        The sinogram less the reconstruction's views, weighted as the solver weighs it. None in runs of older releases.
    notes
        What was approximated to save time. The scan has the notes on its preparation.
    center_mm
        From the rotation axis to the middle of the image: x to the right, and y downward.

    Examples
    --------
    >>> result = choose_alpha(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> result.reconstruction.shape, result.pixel_size_mm
    ((48, 48), 0.5)
    """

    status: Status
    steps: tuple[Step, ...]
    target: float
    reconstruction: F32
    twin: F32
    disagreement: F32
    pixel_size_mm: float
    theta_deg: float
    data_range: float
    message: str
    warnings: tuple[str, ...]
    seconds: float
    scan: Scan
    settings: Settings
    region: Mask | None = None
    explored: tuple[Step, ...] = ()
    findings: tuple[Finding, ...] = ()
    max_attenuation: float | None = None
    misfit: F32 | None = None
    notes: tuple[str, ...] = ()
    center_mm: tuple[float, float] = (0.0, 0.0)

    @property
    def alpha(self) -> float:
        """The last step's, which is the reconstruction's."""
        return self.steps[-1].alpha

    @property
    def ssim(self) -> float:
        """The twins' similarity there."""
        return self.steps[-1].ssim

    def __repr__(self) -> str:
        return f"<Result: {self.status}, alpha {self.alpha:.3g}, similarity {self.ssim:.3f}>"

    def _repr_png_(self) -> bytes:
        """A notebook shows the reconstruction."""
        return as_png(self.reconstruction)


def last_measurement(result: Result) -> Measurement:
    """The step that a run ended on, with its images."""
    return Measurement(
        result.steps[-1], result.reconstruction, result.twin, result.disagreement, residual=result.misfit
    )


def display_limits(image: F32) -> tuple[float, float]:
    """Contrast limits that ignore stray pixels, and are never equal."""
    stride = len(image) // 256 + 1
    low, high = (float(limit) for limit in np.percentile(image[::stride, ::stride], [0.5, 99.9]))
    high = high if high > low else float(image.max())
    return low, high if high > low else low + max(1.0, abs(low))


def as_png(image: F32) -> bytes:
    """In grey, and enlarged by a whole factor if it is small."""
    from PIL import Image, ImageOps

    low, high = display_limits(image)
    picture = Image.fromarray(np.round(255 * np.clip((image - low) / (high - low), 0, 1)).astype(np.uint8))
    picture = ImageOps.scale(picture, max(1, _PICTURE_PX // len(image)), Image.Resampling.NEAREST)
    picture.thumbnail((2 * _PICTURE_PX, 2 * _PICTURE_PX))
    content = io.BytesIO()
    picture.save(content, "png")
    return content.getvalue()


def grid_of(result: Result) -> Grid:
    """The grid that a result's images lie on."""
    return Grid(len(result.reconstruction), result.pixel_size_mm, center_mm=result.center_mm)


def typed_target(result: Result) -> float | None:
    """The target, if the user set one. The automatic choice and a fixed alpha only derive theirs."""
    asked = result.settings.target
    is_derived = asked == "auto" or (result.status == Status.FIXED and asked != result.target)
    return None if is_derived else result.target
