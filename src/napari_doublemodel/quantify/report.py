"""A measurement as plain data, and as a folder: measure.json, pores.csv and measure.png."""

import csv
import textwrap
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.quantify.analysis import Analysis
from napari_doublemodel.quantify.ranges import Range
from napari_doublemodel.quantify.segmentation import PORE, SOLID
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.save.atomic import write_json
from napari_doublemodel.save.folders import MEASURE_RECORD, listing, new_files
from napari_doublemodel.save.fonts import printable

MEASURE_FILES = (MEASURE_RECORD, "pores.csv", "measure.png")
SOLID_COLOUR = "#3d9be9"
PORE_COLOUR = "#f08c28"
_BINS_PER_DOUBLING = 3


def in_percent(share: Range) -> dict[str, float]:
    """`value`, `low` and `high`."""
    return {name: round(100 * value, 4) for name, value in share._asdict().items()}


def size_distribution(analysis: Analysis) -> tuple[F64, F64]:
    """The edges of some classes of diameter, and the percent of the listed pores' voxels that is in each."""
    pores = analysis.pores
    places = _BINS_PER_DOUBLING * np.log2(np.append(pores.diameters, analysis.least_trusted))
    edges = 2 ** (np.arange(np.floor(places.min()), np.floor(places.max()) + 2) / _BINS_PER_DOUBLING)
    voxels, _ = np.histogram(pores.diameters, edges, weights=pores.n_voxels)
    return edges, 100 * voxels / max(voxels.sum(), 1)


def pore_table(analysis: Analysis) -> dict[str, Array]:
    """The columns of pores.csv."""
    pores = analysis.pores
    unit = pores.placement.unit
    return {
        "pore": np.arange(1, len(pores.n_voxels) + 1),
        f"volume_{unit}3" if pores.in_3d else f"area_{unit}2": pores.sizes,
        f"equivalent_diameter_{unit}": pores.diameters,
        **{f"{axis}_{unit}": places for axis, places in zip("xyz", pores.places.T[::-1], strict=True)},
        "voxels": pores.n_voxels,
        "open": pores.is_open.astype(int),
        "trusted": (pores.diameters >= analysis.least_trusted).astype(int),
    }


def measure_record(analysis: Analysis) -> dict[str, Any]:
    """What measure.json holds."""
    segmentation = analysis.segmentation
    voxels = segmentation.voxels
    edges, percents = size_distribution(analysis)
    return {
        "format_version": 1,
        "software": f"napari-doublemodel {version('napari-doublemodel')}",
        "name": voxels.name,
        "porosity_percent": in_percent(analysis.porosity),
        "solid_percent": in_percent(analysis.solid),
        "message": " ".join(analysis.sentences),
        "warnings": [*voxels.warnings, *analysis.warnings],
        "matters_most": analysis.main_source,
        "sources_points": {
            name: {"fall": round(100 * swing.fall, 4), "rise": round(100 * swing.rise, 4)}
            for name, swing in analysis.swings.items()
        },
        "rules_percent": {name: round(100 * value, 4) for name, value in analysis.rules._asdict().items()},
        "threshold": segmentation.threshold,
        "threshold_was_proposed": segmentation.is_proposed,
        "void_grey": segmentation.greys.void,
        "solid_grey": segmentation.greys.solid,
        "value_unit": voxels.value_unit,
        "region": "envelope" if segmentation.drawn is None else "drawn",
        "region_voxels": int(analysis.tally.counts.sum()),
        "voxel": analysis.pores.placement.voxel,
        "length_unit": analysis.pores.placement.unit,
        "n_pores": analysis.pores.count,
        "least_trusted_diameter": analysis.least_trusted,
        "sizes": {"diameter_edges": edges.tolist(), "percent_of_pore_space": percents.tolist()},
        "methods": methods_paragraph(voxels),
    }


def _draw(analysis: Analysis, path: Path) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure

    segmentation = analysis.segmentation
    greys = segmentation.greys
    figure = Figure(figsize=(11, 5), layout="constrained")
    name, families = printable(segmentation.voxels.name)
    figure.suptitle(name, parse_math=False, family=families)
    picture, histogram, sizes = figure.subplots(1, 3)

    index, plane = max(segmentation.planes.items(), key=lambda each: np.count_nonzero(each[1].region))
    labels = np.ma.masked_equal(segmentation.labels(plane), 0)
    picture.imshow(plane.image, cmap="gray", vmin=greys.level(-0.1), vmax=greys.level(1.3))
    colours = ListedColormap([SOLID_COLOUR, PORE_COLOUR])
    picture.imshow(labels, cmap=colours, vmin=SOLID, vmax=PORE, alpha=0.4, interpolation="nearest")
    picture.set_title(f"Slice {index}: the solid is blue, and pores orange", fontsize=9)
    picture.set_axis_off()

    histogram.stairs(analysis.tally.counts.reshape(-1, 5).sum(axis=1), greys.bin_edges[::5], fill=True, color="grey")
    histogram.axvline(segmentation.threshold, color=PORE_COLOUR, label="threshold")
    histogram.set(xlim=(greys.level(-0.3), greys.level(1.8)), yscale="log", ylabel="voxels")
    histogram.set_xlabel(f"attenuation ({segmentation.voxels.value_unit.replace('/', '1/')})")
    histogram.legend()

    edges, percents = size_distribution(analysis)
    sizes.stairs(percents, edges, fill=True, color=PORE_COLOUR)
    sizes.axvspan(edges[0], analysis.least_trusted, color="grey", alpha=0.4, label="not trusted")
    sizes.set(xscale="log", ylabel="share of the pore space (%)")
    sizes.set_xlabel(f"equivalent diameter ({analysis.pores.placement.unit})")
    sizes.legend()
    text = " ".join([*analysis.sentences, *analysis.warnings])
    figure.supxlabel(textwrap.fill(text, 160), fontsize=8.5, parse_math=False)
    figure.savefig(path, dpi=130)


def save_analysis(analysis: Analysis, folder: Path, overwrite: bool, sources: Sequence[str | Path] = ()) -> None:
    """`sources` are further files that must not be replaced."""
    with new_files(folder, overwrite, [*sources, *analysis.segmentation.voxels.sources]) as draft:
        table = pore_table(analysis)
        with (draft / "pores.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerow(table)
            formats = ["%d" if column.dtype.kind == "i" else "%.6g" for column in table.values()]
            np.savetxt(file, np.column_stack(list(table.values())), formats, ",", newline="\r\n")
        _draw(analysis, draft / "measure.png")
        write_json(draft / MEASURE_RECORD, {**measure_record(analysis), "files": listing(draft)})
