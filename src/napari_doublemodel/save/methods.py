"""How a result was made, in the words of a paper's methods section."""

from collections.abc import Iterator
from importlib.metadata import version

from napari_doublemodel.choose.records import Result, Status
from napari_doublemodel.choose.settings import FILTER_LABELS, SIMILARITY_LABELS, is_iterative
from napari_doublemodel.scan.geometry import length_unit
from napari_doublemodel.scan.scan import attenuation_unit, origin_of
from napari_doublemodel.solve.regularizers import REGULARIZERS


def _how_alpha_was_chosen(result: Result) -> str:
    settings = result.settings
    similarity = SIMILARITY_LABELS[settings.similarity]
    twin = f"a second reconstruction on a grid rotated by {result.theta_deg:.1f}°"
    where = "" if result.region is None else " in a selected region"
    if result.status == Status.FIXED:
        return f"was set by hand; its {similarity} with {twin} was {result.ssim:.3f}{where}"
    target = f"target {result.target:.3f}"
    if settings.target == "auto":
        steered = settings.controller == "fast" and result.alpha > result.steps[0].alpha
        target += ", which the held-out views' alpha missed" if steered else ", derived from held-out views"
    if result.status != Status.CONVERGED:
        target += f"; outcome: {result.status}"
    return (
        f"was chosen by the double-model method (Wu and Siltanen, arXiv:2602.08528), giving {similarity} "
        f"{result.ssim:.3f}{where} with {twin} ({target})"
    )


def _further_steps(result: Result) -> Iterator[str]:
    scan = result.scan
    if result.settings.weights == "counts" and is_iterative(result.settings):
        yield "The rays were weighted by their counts."
    if hardening := origin_of(scan).preparation.hardening:
        yield f"Beam hardening was corrected as y + {hardening} y²."
    if scan.stripes and is_iterative(result.settings):
        yield "Detector offsets were solved for, to remove rings."
    if result.max_attenuation:
        yield f"The attenuation was limited to {result.max_attenuation} {attenuation_unit(scan)}."
    if scan.support is not None and result.alpha:
        yield "The image was confined to a known outline."


def _method(result: Result, beam: str) -> str:
    settings = result.settings
    software = f"(napari-doublemodel {version('napari-doublemodel')})"
    back_projection = "filtered back-projection" + (" (FDK)" if beam == "cone" else "")
    if settings.algorithm == "fbp":
        return f"{back_projection} with the filter {FILTER_LABELS[settings.filter]} {software}"
    fit = "non-negative least squares" if settings.nonnegative else "least squares"
    if settings.algorithm == "one-pass":
        fit = f"a fit to its {back_projection}, by weighted {fit}"
    return (
        f"{fit} with {REGULARIZERS[settings.regularizer].label} regularization {software}; the weight alpha = "
        f"{result.alpha:.3g} {_how_alpha_was_chosen(result)}"
    )


def methods_sentence(result: Result) -> str:
    """How a result was made, for the methods section of a paper."""
    geometry = result.scan.geometry
    slab = result.scan.slab
    size = len(result.reconstruction)
    beam = "cone" if slab and slab.grid.extent.is_cone else geometry.beam
    cells = "voxels, in 3D," if slab else "pixels"
    first = (
        f"The slice was reconstructed from {geometry.shape[0]} {beam}-beam views on a {size} x {size} grid "
        f"of {result.pixel_size_mm:.4g} {length_unit(geometry)} {cells} by {_method(result, beam)}."
    )
    return " ".join([first, *_further_steps(result)])
