"""The regularizers, by the name that settings and flags use. Each has its formula in a module of its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

from napari_doublemodel.solve.regularizers.base import Maps, Regularizer


def _maps(place: str) -> Callable[[], Maps]:
    """They are imported only when they are used, so that `--help` stays quick."""
    return partial(resolve_name, f"{__name__}.{place}")


TV = Regularizer(
    label="TV",
    maps=_maps("tv:MAPS"),
    degree=1,
    derivatives=1,
    targets={"ssim": 0.95, "gradient-correlation": 0.975},
    one_pass_targets={"ssim": 0.985, "gradient-correlation": 0.986},
    least={"ssim": 0.937, "gradient-correlation": 0.961},
    step_size=lambda alpha: 0.08 * alpha**-0.3,
    first_alpha=lambda noise: 0.55 * noise,
    largest_alpha=lambda size: size / 5,
    bias_correction=lambda sparsity: 0.8 * sparsity - 0.5,
)
TIKHONOV = Regularizer(
    label="Tikhonov",
    maps=_maps("tikhonov:MAPS"),
    degree=2,
    derivatives=0,
    targets={"ssim": 0.80, "gradient-correlation": 0.965},
    one_pass_targets={"ssim": 0.93, "gradient-correlation": 0.97},
    least={"ssim": 0.69, "gradient-correlation": 0.674},
    step_size=lambda alpha: 0.06 * alpha**-0.4,
    first_alpha=lambda noise: 0.2,
    largest_alpha=lambda size: size / 1.5,
    bias_correction=lambda sparsity: 0.9 * sparsity - 0.1,
    one_pass_bias=lambda noise_share: 2.0,
)
TIKHONOV_GRADIENT = Regularizer(
    label="Tikhonov (gradient)",
    maps=_maps("tikhonov_gradient:MAPS"),
    degree=2,
    derivatives=2,
    targets={"ssim": 0.925, "gradient-correlation": 0.98},
    one_pass_targets={"ssim": 0.97, "gradient-correlation": 0.989},
    least={"ssim": 0.781, "gradient-correlation": 0.971},
    step_size=lambda alpha: 0.08 * alpha**-0.33,
    first_alpha=lambda noise: 2 * noise,
    largest_alpha=lambda size: size**2 / 50,
    bias_correction=lambda sparsity: 1.2 * sparsity - 0.7,
)
HUBER = replace(
    TV,
    label="Huber TV",
    maps=_maps("huber:MAPS"),
    targets={"ssim": 0.965, "gradient-correlation": 0.975},
    least={"ssim": 0.942, "gradient-correlation": 0.961},
)
LEARNED = replace(
    TV,
    label="Learned",
    maps=_maps("learned:MAPS"),
    targets={"ssim": 0.975, "gradient-correlation": 0.995},
    one_pass_targets={"ssim": 0.99, "gradient-correlation": 0.99},
    least={"ssim": 0.963, "gradient-correlation": 0.976},
    largest_alpha=lambda size: size / 20,
    bias_correction=lambda sparsity: 0.6 * sparsity - 0.5,  # midway between the simulated and the real scans
    state_images=lambda ndim: 1,
    needs_contrast=True,
    is_convex=False,
    format_feature="learned regularizer",
)
ONE_MATERIAL = replace(
    TV,
    label="One material",
    maps=_maps("one_material:MAPS"),
    targets={"ssim": 0.97, "gradient-correlation": 0.97},
    least={"ssim": 0.96, "gradient-correlation": 0.96},
    first_alpha=lambda noise: 3 * noise,
    largest_alpha=lambda size: size / 40,
    bias_correction=lambda sparsity: 0.0,
    is_one_material=True,
    format_feature="one material",
)

REGULARIZERS = {
    "tv": TV,
    "tikhonov": TIKHONOV,
    "tikhonov-gradient": TIKHONOV_GRADIENT,
    "huber": HUBER,
    "learned": LEARNED,
    "one-material": ONE_MATERIAL,
}
RETIRED = {"learned, with specks": replace(LEARNED, maps=_maps("learned:AS_TRAINED"))}
"""These only finish the volumes that were begun with them."""
