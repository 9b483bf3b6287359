"""One-page figures for a paper. Matplotlib is used without pyplot, so any thread may draw."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.compare import RULES, Comparison
from napari_doublemodel.choose.records import Frame, Result, Status, Step, display_limits
from napari_doublemodel.choose.settings import REGULARIZER_LABELS, SIMILARITY_LABELS
from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.save.fonts import printable
from napari_doublemodel.save.ownership import MARK, check_file, is_marked
from napari_doublemodel.save.run import sources_of
from napari_doublemodel.scan.geometry import length_unit
from napari_doublemodel.scan.scan import attenuation_unit, origin_of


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
    if result.settings.weights == "counts":
        yield "The rays were weighted by their counts."
    if hardening := origin_of(scan).preparation.hardening:
        yield f"Beam hardening was corrected as y + {hardening} y²."
    if scan.stripes:
        yield "Detector offsets were solved for, to remove rings."
    if result.max_attenuation:
        yield f"The attenuation was bounded at {result.max_attenuation} {attenuation_unit(scan)}."
    if scan.support is not None:
        yield "The image was confined to a known outline."


def methods_sentence(result: Result) -> str:
    """How a result was made, for the methods section of a paper."""
    settings = result.settings
    geometry = result.scan.geometry
    slab = result.scan.slab
    size = len(result.reconstruction)
    beam = "cone" if slab and slab.grid.extent.is_cone else geometry.beam
    cells = "voxels, in 3D," if slab else "pixels"
    method = "non-negative least squares" if settings.nonnegative else "least squares"
    first = (
        f"The slice was reconstructed from {geometry.shape[0]} {beam}-beam views on a {size} x {size} grid "
        f"of {result.pixel_size_mm:.4g} {length_unit(geometry)} {cells} by {method} with "
        f"{REGULARIZER_LABELS[settings.regularizer]} regularization (napari-doublemodel "
        f"{version('napari-doublemodel')}); the weight alpha = {result.alpha:.3g} {_how_alpha_was_chosen(result)}."
    )
    return " ".join([first, *_further_steps(result)])


def _is_our_figure(path: Path) -> bool:
    if is_marked(path):
        return True
    # Format 1 left no mark, and is known by Matplotlib's name and our page's size.
    content = path.read_bytes()
    sizes = (b"IHDR" + (1350).to_bytes(4) + (1080).to_bytes(4), b"/MediaBox [ 0 0 648 518.4 ]")
    return b"Matplotlib" in content and any(size in content for size in sizes)


def check_figure(path: Path, sources: Sequence[str | Path], *, overwrite: bool) -> None:
    """Refuse a name under which no figure can be saved, or only at the cost of a file."""
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"A figure is saved as .png or .pdf, not as {path.name!r}. Change the name's ending.")
    check_file(path, _is_our_figure, sources, overwrite=overwrite)


def _page(result: Result, frames: Mapping[str, Frame]) -> tuple[Figure, Axes]:
    """A title, a row of images with shared contrast, and empty axes below them."""
    figure = Figure(figsize=(9, 7.2), layout="constrained")
    name, families = printable(result.scan.name)
    figure.suptitle(name, parse_math=False, family=families)
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    low, high = display_limits(result.reconstruction)
    half = len(result.reconstruction) * result.pixel_size_mm / 2
    x, y = result.center_mm
    extent = (x - half, x + half, y + half, y - half)
    unit = length_unit(result.scan.geometry)
    panels = top.subplots(1, len(frames), sharey=True, squeeze=False)[0]
    for axes, (name, frame) in zip(panels, frames.items(), strict=True):
        shown = axes.imshow(frame.image, cmap="gray", vmin=low, vmax=high, extent=extent)
        axes.set_title(f"{name}\nalpha {frame.step.alpha:.3g}, S {frame.step.ssim:.3f}", fontsize=10)
        axes.set_xlabel(unit)
    top.colorbar(
        shown, ax=panels, shrink=0.6, label=f"attenuation ({attenuation_unit(result.scan).replace('/', '1/')})"
    )
    axes = bottom.subplots()
    axes.set_ylabel(SIMILARITY_LABELS[result.settings.similarity] + " of the twins")
    axes.grid(alpha=0.3)
    return figure, axes


def _save(figure: Figure, path: Path, result: Result) -> None:
    check_figure(path, sources_of(result.scan), overwrite=True)
    with new_file(path) as draft:
        figure.savefig(draft, dpi=150, metadata={"Creator": MARK})


def save_figure(result: Result, frames: Mapping[str, Frame], curve: Sequence[Step], path: Path) -> None:
    """Too little, chosen and too much, the curve, and the methods sentence."""
    figure, axes = _page(result, frames)
    alphas, scores = np.transpose(sorted({(step.alpha, step.ssim) for step in (*curve, *result.steps)}))
    axes.semilogx(alphas, scores, ".-", label="measured")
    if result.status != Status.FIXED:
        axes.axhline(result.target, color="tab:green", linestyle="--", label="target")
    axes.plot(result.alpha, result.ssim, "*", color="tab:orange", markersize=14, label="chosen")
    axes.set_xlabel("alpha")
    axes.legend()
    figure.supxlabel(textwrap.fill(methods_sentence(result), 135), fontsize=8.5, parse_math=False)
    _save(figure, path, result)


def save_comparison_figure(comparison: Comparison, path: Path) -> None:
    """Each rule's image, and consistency against detail."""
    figure, axes = _page(comparison.result, {RULES[name]: frame for name, frame in comparison.picks.items()})
    axes.plot(
        [step.detail for step in comparison.sweep],
        [step.ssim for step in comparison.sweep],
        ".-",
        color="gray",
    )
    for (name, frame), marker in zip(comparison.picks.items(), "*sDo", strict=False):
        axes.plot(frame.step.detail, frame.step.ssim, marker, markersize=11, alpha=0.8, label=RULES[name])
    axes.set_xlabel("detail (norm of the gradient)")
    axes.legend()
    _save(figure, path, comparison.result)
