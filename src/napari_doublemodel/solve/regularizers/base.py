"""What the solver, the loop and the files need to know about a regularizer. `--help` loads this, so it has no NumPy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from napari_doublemodel.base.arrays import F32, Array
    from napari_doublemodel.solve.bounds import Bounds


class Prox(Protocol):
    """A regularizer's proximal map. `smooth_prox` makes one from a gradient."""

    def __call__(
        self, given: "F32", weight: float, dual: "F32", bounds: "Bounds", inner_iterations: int, threads: int
    ) -> "tuple[F32, F32]":
        """argmin of |x - given|^2 / 2 + weight * R(x) within the bounds, and the next warm start."""


class Maps(NamedTuple):
    """R(x) and its proximal map, for an image in units of its typical attenuation."""

    penalty: "Callable[[Array], float]"
    prox: Prox


@dataclass(frozen=True)
class Regularizer:
    """`benchmarks/calibrate.py` fits its targets, its least similarities and its bias correction."""

    label: str
    maps: Callable[[], Maps]
    """Loads the numerics."""
    degree: int
    """R grows as the image's scale to this power."""
    derivatives: int
    """At each pixel, R grows as the pixel's size to this power."""
    targets: Mapping[str, float]
    """The default target, for each similarity."""
    one_pass_targets: Mapping[str, float]
    """Those of one pass. They are higher, since its twins are made from the same back-projected noise."""
    least: Mapping[str, float]
    """What the twins of any good image reach, likewise."""
    step_size: Callable[[float], float]
    """The solver's step, given alpha relative to the weight of the data. It affects speed alone."""
    first_alpha: Callable[[float], float]
    """The relative alpha to try first, given the image noise that the data would leave."""
    largest_alpha: Callable[[int], float]
    """The relative alpha beyond which little is left of any image, given the grid's size."""
    bias_correction: Callable[[float], float]
    """Doublings from the held-out views' alpha to the best one, given the sparsity of the views, from 0 to 1."""
    one_pass_bias: Callable[[float], float] = lambda noise_share: noise_share
    """The factor that does the same for one pass, given the share of its held-out alpha that noise accounts for."""
    state_images: Callable[[int], int] = lambda ndim: ndim
    """The images that the proximal map keeps as its warm start, given their number of axes."""
    needs_contrast: bool = False
    """Whether R tells weak edges from strong ones. The image is then in units of its bright end, as in training."""
    is_convex: bool = True
    is_one_material: bool = False
    """Whether the image is the share of a pixel that holds one material. That material and a start must be found."""
    format_feature: str | None = None
    """Its row in `scan.versions`, if the first release did not have it."""
