"""Everything that steers a run. The dock's fields, the flags and run.json all come from here."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, Literal, Self, cast

from pydantic import Field, field_validator, model_validator

from napari_doublemodel.base.limits import MAX_GRID_PX
from napari_doublemodel.base.options import Options, option
from napari_doublemodel.solve.regularizers import REGULARIZERS

SIMILARITY_LABELS = {"ssim": "SSIM", "gradient-correlation": "Gradient correlation"}
ALGORITHM_LABELS = {"iterative": "Iterative", "one-pass": "One pass", "fbp": "Back-projection"}
FILTER_LABELS = {"ramp": "Ramp", "shepp-logan": "Shepp-Logan", "hann": "Hann"}
BACKENDS = ("numba", "astra", "astra-cuda")


class Settings(Options):
    """How to reconstruct and how to choose alpha. Frozen; `replace` makes a changed copy.

    Each field is a flag of the command line. `alpha` weighs R(x) against half the squared misfit of the line integrals,
    with x in attenuation per mm. Without a pitch, detector pixels take the place of mm.

    Parameters
    ----------
    algorithm
        "iterative", "one-pass" or "fbp".
    regularizer
        "tv", "huber", "learned", "one-material", "tikhonov" or "tikhonov-gradient".
    target
        How alike the twins must be, between 0 and 1. With "auto", views that are held out choose alpha.
    alpha
        A fixed alpha, in the place of a search.
    size, pixel_size_mm
        The grid. The size "full" shows the whole object at the detector's resolution.
    center
        A pair (x, y): the middle of a zoom, in mm from the rotation axis. y runs down the image.
    others
        ``Settings.model_fields[name].description`` explains each, as ``doublemodel run --help`` does.

    Examples
    --------
    >>> Settings(regularizer="tikhonov").replace(target=0.85).target
    0.85
    """

    algorithm: str | None = option(
        None,
        "Algorithm",
        "--algorithm",
        "iterative gives the best image, above all from few views. one-pass regularizes a single back-projection. It "
        "is far quicker, and nearly as good where the views are many. fbp is filtered back-projection (FDK in a cone "
        "beam), with no regularization.",
        blank="iterative; one-pass for a volume of full size",
        choices=ALGORITHM_LABELS,
    )
    filter: str = option(
        "ramp",
        "Filter",
        "--filter",
        "For filtered back-projection. ramp is the sharpest, and hann has the least noise.",
        choices=FILTER_LABELS,
    )
    regularizer: str = option(
        "tv",
        "Regularizer",
        "--regularizer",
        "The rule that says what a good image looks like. Total variation (TV) keeps edges sharp. Tikhonov "
        "keeps texture and blurs edges. Huber TV is TV with softer slopes. Learned usually gives the best "
        "image, and takes a few times as long. One material is for a part that is only one material and air, "
        "above all on a short arc.",
        choices={name: each.label for name, each in REGULARIZERS.items()} | {"tv": "Total variation (TV)"},
    )
    target: Annotated[float, Field(gt=0, lt=1)] | Literal["auto"] | None = option(
        None,
        "Target",
        "--target",
        "How alike the twins must be, between 0 and 1. A higher target gives a smoother image. With 'auto', "
        "views that are held out choose alpha, and the twins set a lower limit.",
        blank="the regularizer's default",
    )
    alpha: float | None = option(
        None,
        "Fixed alpha",
        "--alpha",
        "Do not search. Reconstruct both twins with this weight of the regularizer.",
        blank="search",
        gt=0,
    )
    nonnegative: bool = option(
        True, "Non-negative", "--nonnegative/--allow-negative", "Keep the attenuation at zero or above."
    )
    max_attenuation: Annotated[float, Field(gt=0)] | Literal["auto"] | None = option(
        None,
        "Max attenuation",
        "--max-attenuation",
        "An upper bound, per mm: the attenuation of the densest material. 'auto' estimates it. It helps on short arcs. "
        "With the regularizer for one material, it is that material's attenuation.",
        blank="none",
    )
    weights: str = option(
        "none",
        "Weights",
        "--weights",
        "With counts, rays that have few photons get less weight. This helps with a low dose and with metal.",
        choices={"none": "none", "counts": "counts"},
    )
    size: Annotated[int, Field(ge=16, le=MAX_GRID_PX)] | Literal["full"] | None = option(
        None,
        "Grid size",
        "--size",
        "The number of pixels along each side of the image. 'full' is the whole object at the detector's resolution.",
        blank="450, or the detector's width",
    )
    pixel_size_mm: Annotated[float, Field(gt=0)] | Literal["detector"] | None = option(
        None,
        "Pixel size (mm)",
        "--pixel-size",
        "The width of an image pixel. If the scan has no pitch, give it in detector pixels. 'detector' gives "
        "the detector's own resolution. A grid that is smaller than the object shows a part of it.",
        blank="span the detector",
    )
    center: str | None = option(
        None,
        "Centre (mm)",
        "--center",
        "X,Y: the middle of the grid, from the rotation axis, in the unit of the pixel size. X runs to the right and Y "
        "down the image. With a centre, a blank pixel size is the detector's.",
        blank="on the axis",
    )
    average_views: bool = option(
        True,
        "Average views",
        "--average-views/--no-average-views",
        "Average neighbouring views where there are more than the grid can use. That is far quicker, and changes the "
        "image by 1 to 2 % at a usual alpha.",
    )
    backend: str = option(
        "numba",
        "Projector",
        "--backend",
        "The code that computes projections. numba is the fastest without a graphics card. astra-cuda "
        "interpolates, so it needs a slightly different alpha.",
        choices={name: name for name in BACKENDS},
    )
    similarity: str = option(
        "ssim",
        "Similarity",
        "--similarity",
        "How the twins are compared. SSIM is the structural similarity index.",
        choices=SIMILARITY_LABELS,
    )
    controller: str = option(
        "fast",
        "Controller",
        "--controller",
        "How alpha moves toward the target. fast needs only a few steps. paper is the proportional "
        "controller of the published method.",
        choices={"fast": "fast", "paper": "paper"},
    )
    theta_deg: float | None = option(
        None,
        "Twin's angle (°)",
        "--theta",
        "Theta: the angle between the two grids, in degrees.",
        blank="random, from 10 to 20",
    )
    seed: int = option(0, "Seed", "--seed", "The seed of the random angle between the two grids.", ge=0)
    max_steps: int | None = option(
        None,
        "Step limit",
        "--max-steps",
        "Stop after this many values of alpha.",
        blank="20; paper: 300",
        ge=1,
        le=10_000,
    )
    start_alpha: float | None = option(
        None,
        "First alpha",
        "--start-alpha",
        "The alpha that the controller tries first.",
        blank="from the data; paper: 1e-6",
        gt=0,
    )
    gain: float = option(
        0.5,
        "Gain",
        "--gain",
        "For the paper's controller. Each step adds this times the error in the similarity to log10(alpha).",
        gt=0,
        le=20,
    )
    band: float = option(
        0.05,
        "Band",
        "--band",
        "For the paper's controller. The similarity must come this near to the target.",
        gt=0,
        lt=1,
    )
    streak: int = option(
        5,
        "Streak",
        "--streak",
        "For the paper's controller. This many steps in a row must be inside the band.",
        ge=1,
        le=1000,
    )

    @field_validator("center", mode="before")
    @classmethod
    def _two_numbers(cls, center: object) -> str | None:
        if center is None:
            return None
        is_pair = isinstance(center, Iterable) and not isinstance(center, str)
        text = ",".join(map(str, cast(Iterable[object], center))) if is_pair else str(center)
        if ";" in text:  # the numbers may then have decimal commas
            text = text.replace(",", ".").replace(";", ",")
        with suppress(ValueError):
            x, y = map(float, text.split(","))
            if math.isfinite(x + y):
                return f"{x + 0:.10g},{y + 0:.10g}"
        raise ValueError("it should be two numbers, X,Y, such as 2.5,-4")

    @field_validator("theta_deg")
    @classmethod
    def _grids_differ(cls, theta_deg: float | None) -> float | None:
        if theta_deg is not None and abs((theta_deg + 45) % 90 - 45) < 2:
            raise ValueError("within 2 degrees of a multiple of 90 the two grids coincide. Try 15")
        return theta_deg

    @model_validator(mode="after")
    def _whole_or_part(self) -> Self:
        if self.size == "full" and self.center is not None:
            raise ValueError(
                "The full size (--size full) shows the whole object, so it has no centre (--center). "
                "For a part of the object, give the size as a number."
            )
        return self


def is_iterative(settings: Settings) -> bool:
    """Whether a slice is made by the iterative solver."""
    return settings.algorithm in (None, "iterative")


def is_one_material(settings: Settings) -> bool:
    """Whether the sample is taken to be one material and air. Filtered back-projection uses no regularizer."""
    return REGULARIZERS[settings.regularizer].is_one_material and settings.algorithm != "fbp"


def for_a_volume(settings: Settings) -> Settings:
    """With the algorithm that a volume takes. It is blank wherever that means the same, as in earlier releases."""
    if settings.size == "full":
        usual = "iterative" if is_one_material(settings) else "one-pass"
        return settings.replace(algorithm=settings.algorithm or usual)
    return settings.replace(algorithm=None) if is_iterative(settings) else settings


def settings_features(settings: Settings) -> list[str]:
    """The names of what is in use, for `scan.versions`."""
    return [
        *settings.model_dump(exclude_defaults=True),
        *filter(
            None, [REGULARIZERS[settings.regularizer].format_feature, "full size" if settings.size == "full" else None]
        ),
    ]
