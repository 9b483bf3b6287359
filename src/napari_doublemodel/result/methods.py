"""How a result was made, in the words of a paper's methods section."""

from collections.abc import Iterator
from importlib.metadata import version

from napari_doublemodel.choose.records import Status
from napari_doublemodel.choose.settings import FILTER_LABELS, SIMILARITY_LABELS, is_iterative, is_one_material
from napari_doublemodel.result.reconstruction import Making, Reconstruction
from napari_doublemodel.scan.angles import arc_deg
from napari_doublemodel.scan.geometry import length_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS

_METHOD = "the double-model method (Wu and Siltanen, arXiv:2602.08528)"


def _target(making: Making) -> str:
    search = making.search
    words = "target" if search.target is None else f"target {search.target:.3f}"
    if making.settings.target == "auto":
        words += ", which the held-out views' alpha missed" if search.was_raised else ", derived from held-out views"
    return words if search.status == Status.CONVERGED else f"{words}; outcome: {search.status}"


def _how_alpha_was_chosen(making: Making) -> str:
    search = making.search
    weight = f"the weight alpha = {making.alpha or 0:.3g}"
    if search.per_slice:
        return f"the weight alpha was chosen for each slice by {_METHOD}"
    agreement = ""
    if search.ssim is not None:
        where = " in a selected region" if search.in_region else ""
        turned = "a rotated grid" if search.theta_deg is None else f"a grid rotated by {search.theta_deg:.1f}°"
        similarity = SIMILARITY_LABELS[making.settings.similarity]
        agreement = f", giving {similarity} {search.ssim:.3f}{where} with a second reconstruction on {turned}"
    if search.status == Status.FIXED:
        return f"{weight} was set by hand{agreement}"
    if search.status == Status.STOPPED:
        return f"{weight} was being tried when the work was stopped{agreement}"
    return f"{weight} was chosen by {_METHOD}{agreement} ({_target(making)})"


def _further_steps(making: Making, value_unit: str) -> Iterator[str]:
    preparation = making.preparation
    if making.settings.weights == "counts" and is_iterative(making.settings):
        yield "The rays were weighted by their counts."
    if preparation.phase_retrieval:
        yield (
            "The phase was retrieved by Paganin's method, with delta/beta = {delta_beta:g}, at {energy_kev:.4g} keV "
            "and a propagation distance of {propagation_mm:.4g} mm."
        ).format(**preparation.phase_retrieval)
    if making.n_parts > 1:
        yield f"It was joined from {making.n_parts} overlapping scans, which were aligned by their overlap and blended."
    if preparation.hardening:
        yield f"Beam hardening was corrected as y + {preparation.hardening} y²."
    if making.options.stripes:
        yield "Stripes in the sinogram were corrected, to remove rings."
    if making.options.align:
        yield "The views were aligned with each other."
    if making.max_attenuation:
        unit = value_unit if value_unit == "a.u." else f"/{length_unit(making.geometry)}"
        if is_one_material(making.settings):
            yield (
                f"The sample was taken to be air and one material with an attenuation of {making.max_attenuation} "
                f"{unit}, and the beam hardening was fitted."
            )
        else:
            yield f"The attenuation was limited to {making.max_attenuation} {unit}."
    if making.has_outline:
        yield "The image was confined to a known outline."


def _method(making: Making, beam: str) -> str:
    settings = making.settings
    software = f"(napari-doublemodel {version('napari-doublemodel')})"
    back_projection = "filtered back-projection" + (" (FDK)" if beam == "cone" else "")
    if settings.algorithm == "fbp":
        return f"{back_projection} with the filter {FILTER_LABELS[settings.filter]} {software}"
    fit = "non-negative least squares" if settings.nonnegative else "least squares"
    if settings.algorithm == "one-pass":
        fit = f"a fit to its {back_projection}, by weighted {fit}"
    regularizer = REGULARIZERS[settings.regularizer].label
    if is_one_material(settings):
        fit, regularizer = "least squares", "Huber TV and double-well"
    return f"{fit} with {regularizer} regularization {software}; {_how_alpha_was_chosen(making)}"


def methods_paragraph(result: Reconstruction) -> str:
    """For a slice or a volume. It is empty where the record is lost."""
    if (making := result.making) is None:
        return ""
    geometry = making.geometry
    placement = result.placement
    is_volume = result.shape[0] > 1
    beam = "cone" if making.in_3d and making.preparation.cone else geometry.beam
    grid = " x ".join(map(str, result.shape[::-1] if is_volume else result.shape[1:]))
    if making.in_3d:
        cells = "voxels, in 3D,"
    elif is_volume:
        cells = "pixels, slice by slice,"
    else:
        cells = "pixels"
    sentences = [
        f"The {'volume' if is_volume else 'slice'} was reconstructed from {geometry.shape[0]} {beam}-beam views over "
        f"{arc_deg(geometry.angles_deg):.4g}° on a {grid} grid of {placement.voxel[1]:.4g} {placement.unit} {cells} "
        f"by {_method(making, beam)}.",
        *_further_steps(making, result.value_unit),
    ]
    if placement.unit != length_unit(geometry):
        sentences.append("The voxel size was given afterwards, so alpha refers to lengths in detector pixels.")
    return " ".join(sentences)
