"""One-page figures for a paper. Matplotlib is used without pyplot, so any thread may draw."""

import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.choose.compare import RULES, Comparison, bracket
from napari_doublemodel.choose.detail import CONTRASTS, Detail, measure_detail
from napari_doublemodel.choose.open_places import lines_around_open_places
from napari_doublemodel.choose.records import Measurement, Result, Step, display_limits, grid_of, typed_target
from napari_doublemodel.choose.removed import removed_image, removed_limit
from napari_doublemodel.choose.settings import SIMILARITY_LABELS
from napari_doublemodel.choose.twins import Twins
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.result.reconstruction import of_run, sources_of
from napari_doublemodel.save.fonts import printable
from napari_doublemodel.save.ownership import check_file
from napari_doublemodel.save.seal import BLANK_SEAL, MARK, is_marked, is_sealed, sealed_file
from napari_doublemodel.scan.geometry import length_unit
from napari_doublemodel.scan.older import is_unmarked_figure
from napari_doublemodel.scan.scan import attenuation_unit


def _is_our_figure(path: Path) -> bool:
    content = path.read_bytes()
    return is_marked(path) if MARK.encode() in content else is_unmarked_figure(content)


def check_figure(path: Path, sources: Sequence[str | Path], *, overwrite: bool) -> None:
    """Refuse a name under which no figure can be saved, or only at the cost of a file."""
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"A figure is saved as .png or .pdf, not as {path.name!r}. Change the name's ending.")
    check_file(path, _is_our_figure, sources, overwrite=overwrite)


def _page(result: Result, height_in: float, n_rows: int) -> tuple[Figure, list[SubFigure]]:
    """A title, and some empty rows."""
    figure = Figure(figsize=(9, height_in), layout="constrained")
    name, families = printable(result.scan.name)
    figure.suptitle(name, parse_math=False, family=families)
    return figure, list(figure.subfigures(n_rows, 1, squeeze=False)[:, 0])


def _draw_images(row: SubFigure, result: Result, images: Mapping[str, F32], limits: tuple[float, float]) -> None:
    """Side by side with their titles, on one scale of grey."""
    half = len(result.reconstruction) * result.pixel_size_mm / 2
    x, y = result.center_mm
    extent = (x - half, x + half, y + half, y - half)
    panels = row.subplots(1, len(images), sharey=True, squeeze=False)[0]
    for axes, (title, image) in zip(panels, images.items(), strict=True):
        shown = axes.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1], extent=extent)
        axes.set_title(title, fontsize=9)
        axes.set_xlabel(length_unit(result.scan.geometry))
    unit = attenuation_unit(result.scan).replace("/", "1/")
    row.colorbar(shown, ax=panels, shrink=0.6, label=f"attenuation ({unit})")


def _draw_measurements(row: SubFigure, result: Result, measurements: Mapping[str, Measurement]) -> None:
    images = {
        f"{name}\nalpha {measured.step.alpha:.3g}, twins {measured.step.ssim:.3f}": measured.image
        for name, measured in measurements.items()
    }
    _draw_images(row, result, images, display_limits(result.reconstruction))
    grid = grid_of(result)
    for line in lines_around_open_places(result):
        y_mm, x_mm = (line.T - (grid.size - 1) / 2) * grid.pixel_mm
        for axes in row.axes[: len(images)]:
            axes.plot(x_mm, y_mm, color="tab:orange", linewidth=0.8)


def _draw_removed(row: SubFigure, result: Result, measurements: Mapping[str, Measurement]) -> None:
    images = {
        f"{name}: what was removed": removed_image(measured.residual, result.scan.geometry, grid_of(result))
        for name, measured in measurements.items()
        if measured.residual is not None
    }
    if images:
        limit = float(np.median([removed_limit(image) for image in images.values()]))
        _draw_images(row, result, images, (-limit, limit))


def _label_similarity(axes: Axes, result: Result) -> None:
    axes.set_ylabel(f"similarity of the twins ({SIMILARITY_LABELS[result.settings.similarity]})")
    axes.grid(alpha=0.3)
    axes.legend()


def _draw_curve(axes: Axes, result: Result, curve: Sequence[Step]) -> None:
    alphas, scores = np.transpose(sorted({(step.alpha, step.ssim) for step in (*curve, *result.steps)}))
    axes.semilogx(alphas, scores, ".-", label="measured")
    if (target := typed_target(result)) is not None:
        axes.axhline(target, color="tab:green", linestyle="--", label="target")
    axes.plot(result.alpha, result.ssim, "*", color="tab:orange", markersize=14, label="chosen")
    axes.set_xlabel("alpha")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if alphas[-1] < 1000 * alphas[0] else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    _label_similarity(axes, result)


def _draw_detail(axes: Axes, detail: Detail) -> None:
    sizes = [detail.size_text(diameter) for diameter in detail.diameters]
    for contrast, kept in reversed(list(zip(CONTRASTS, detail.kept, strict=True))):
        axes.plot(sizes, 100 * kept, "o-", label=f"{100 * contrast:g} % contrast")
    axes.plot(sizes, 100 * detail.kept_among_detail[1], "s--", label=f"{100 * CONTRASTS[1]:g} %, among the detail")
    axes.set_ylim(min(0, 100 * detail.kept.min()) - 3, max(100, 100 * detail.kept.max()) + 3)
    axes.set_xlabel("diameter of the feature")
    axes.set_ylabel("contrast that is kept (%)")
    axes.set_title(textwrap.fill(detail.sentence, 58), fontsize=9)
    axes.grid(alpha=0.3)
    axes.legend()


def _save(figure: Figure, path: Path, result: Result) -> None:
    check_figure(path, sources_of(result.scan), overwrite=True)
    with sealed_file(path, keep_old=path.exists() and not is_sealed(path)) as draft:
        figure.savefig(draft, dpi=150, metadata={"Creator": BLANK_SEAL})


def save_figure(
    result: Result,
    measurements: Mapping[str, Measurement],
    curve: Sequence[Step],
    path: Path,
    detail: Detail | None = None,
) -> None:
    """The `measurements` and what each has removed, the curve, what small features keep, and the methods sentence."""
    figure, (top, middle, bottom) = _page(result, 11, 3)
    _draw_measurements(top, result, measurements)
    _draw_removed(middle, result, measurements)
    plots = bottom.subplots(1, 1 if detail is None else 2, squeeze=False)[0]
    _draw_curve(plots[0], result, curve)
    if detail is not None:
        _draw_detail(plots[1], detail)
    figure.supxlabel(textwrap.fill(methods_paragraph(of_run(result)), 135), fontsize=8.5, parse_math=False)
    _save(figure, path, result)


def figure_job(twins: Twins, result: Result, factor: float, path: Path, detail: Detail | None = None) -> Job[None]:
    """Solve what the figure lacks, and save it. Too little and too much are a `factor` from the result's alpha."""
    if detail is None:
        with suppress(InputError):  # a tiny image has no room for test features
            detail = yield from measure_detail(twins, result.alpha)
    measurements = yield from bracket(twins, result.alpha, factor)
    save_figure(result, measurements, list(twins.curve.values()), path, detail)


def write_detail_chart(detail: Detail, path: Path) -> None:
    """The chart alone, into a folder that is being drafted."""
    figure = Figure(figsize=(5.5, 4.2), layout="constrained")
    figure.suptitle(f"alpha = {detail.alpha:.3g}")
    _draw_detail(figure.subplots(), detail)
    figure.savefig(path, dpi=150, metadata={"Creator": MARK})


def save_comparison_figure(comparison: Comparison, path: Path) -> None:
    """Each rule's image, and consistency against detail."""
    figure, (top, bottom) = _page(comparison.result, 7.2, 2)
    _draw_measurements(top, comparison.result, {RULES[name]: measured for name, measured in comparison.picks.items()})
    axes = bottom.subplots()
    axes.plot(
        [step.detail for step in comparison.sweep],
        [step.ssim for step in comparison.sweep],
        ".-",
        color="gray",
    )
    for (name, measured), marker in zip(comparison.picks.items(), "*sDo", strict=False):
        axes.plot(measured.step.detail, measured.step.ssim, marker, markersize=11, alpha=0.8, label=RULES[name])
    axes.set_xlabel("detail (norm of the gradient)")
    _label_similarity(axes, comparison.result)
    _save(figure, path, comparison.result)
