"""The trials with fewer views as a folder: views.csv, views.png and views.json."""

import csv
import textwrap
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.choose.records import display_limits
from napari_doublemodel.quantify.analysis import percent_text
from napari_doublemodel.quantify.fewer_views import FewerViews, Trial
from napari_doublemodel.quantify.report import in_percent
from napari_doublemodel.result.reconstruction import sources_of
from napari_doublemodel.save.atomic import write_json
from napari_doublemodel.save.folders import VIEWS_RECORD, listing, new_files
from napari_doublemodel.save.fonts import printable

VIEWS_FILES = (VIEWS_RECORD, "views.csv", "views.png")
_FAINTEST = 0.15
_COLUMNS = ("views", "alpha", "difference_percent", "porosity_percent", "porosity_low", "porosity_high")


def pictures_of(found: FewerViews) -> tuple[list[F32], list[F32], float]:
    """Each trial's image and its difference from the first, cut to the sample. Also a limit for the differences."""
    whole = found.trials[0].image
    is_sample = gaussian_filter(whole, 2) > _FAINTEST * display_limits(whole)[1]
    border = len(whole) // 40 + 2
    rows, columns = (np.flatnonzero(is_sample.any(axis=axis) | ~is_sample.any()) for axis in (1, 0))
    box = tuple(slice(max(0, each[0] - border), each[-1] + border) for each in (rows, columns))
    images = [trial.image[box] for trial in found.trials]
    differences = [image - images[0] for image in images]
    return images, differences, float(np.percentile(np.abs(differences[-1]), 99)) or 1.0


def trial_text(trial: Trial) -> str:
    """One trial in a line."""
    porosity = "" if trial.porosity is None else f", porosity {percent_text(trial.porosity)}"
    return f"{trial.n_views} views: alpha {trial.alpha:.3g}, difference {trial.difference_percent:.1f} %{porosity}"


def _row(trial: Trial) -> list[float | None]:
    porosity = [None] * 3 if trial.porosity is None else in_percent(trial.porosity).values()
    return [trial.n_views, trial.alpha, round(trial.difference_percent, 4), *porosity]


def _draw(found: FewerViews, path: Path) -> None:
    from matplotlib.figure import Figure

    trials = found.trials
    images, differences, limit = pictures_of(found)
    low, high = display_limits(trials[0].image)
    width_in = max(8, 2.3 * len(trials))
    figure = Figure(figsize=(width_in, 8), layout="constrained")
    name, families = printable(found.result.scan.name)
    figure.suptitle(name, parse_math=False, family=families)
    top, bottom = figure.subfigures(2, 1, height_ratios=(2, 1), squeeze=False)[:, 0]
    pictures = top.subplots(2, len(trials), squeeze=False)
    for (above, below), trial, image, difference in zip(pictures.T, trials, images, differences, strict=True):
        above.imshow(image, cmap="gray", vmin=low, vmax=high)
        above.set_title(f"{trial.n_views} views, alpha {trial.alpha:.2g}", fontsize=9)
        shown = below.imshow(difference, cmap="coolwarm", vmin=-limit, vmax=limit)
        below.set_title(f"differs by {trial.difference_percent:.1f} %", fontsize=9)
        above.set_axis_off()
        below.set_axis_off()
    top.colorbar(shown, ax=pictures[1], shrink=0.8, label="difference")

    axes = bottom.subplots()
    axes.set_xscale("log")
    axes.set_xticks([trial.n_views for trial in trials], [str(trial.n_views) for trial in trials])
    axes.minorticks_off()
    if measured := {trial.n_views: trial.porosity for trial in trials if trial.porosity}:
        value, lower, upper = 100 * np.transpose(list(measured.values()))
        axes.errorbar(list(measured), value, (value - lower, upper - value), fmt="o-", capsize=4)
    else:
        axes.plot([trial.n_views for trial in trials], [trial.difference_percent for trial in trials], "o-")
    axes.set(xlabel="views", ylabel="porosity (%)" if measured else "difference (%)")
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    figure.supxlabel(textwrap.fill(found.sentence, round(13 * width_in)), fontsize=9)
    figure.savefig(path, dpi=110)


def save_fewer_views(found: FewerViews, folder: Path, overwrite: bool, sources: Sequence[str | Path] = ()) -> None:
    """`sources` are further files that must not be replaced."""
    with new_files(folder, overwrite, [*sources, *sources_of(found.result.scan)]) as draft:
        with (draft / "views.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([_COLUMNS, *map(_row, found.trials)])
        _draw(found, draft / "views.png")
        about = {"format_version": 1, "software": f"napari-doublemodel {version('napari-doublemodel')}"}
        said = {"message": found.sentence, "warnings": found.warnings}
        write_json(draft / VIEWS_RECORD, {**about, **said, "files": listing(draft)})
