"""The measured sinogram beside what the result does not explain, with the place of each finding."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.choose.records import Result, display_limits
from napari_doublemodel.scan.geometry import used_columns
from napari_doublemodel.scan.numbers import parse_numbers, runs
from napari_doublemodel.scan.scan import origin_of

TITLES = "Measured", "Not explained by the result"
_SIDE_PX = 560
_MARGIN_PX = 28
_MOST_BOXES = 12
_ORANGE = "#f08c28"


@dataclass(frozen=True, eq=False)
class ResidualPicture:
    """The views are in the file's order. Views and columns that were left out are blank."""

    measured: F32
    residual: F32
    limits: tuple[float, float]
    residual_limit: float
    """The residual is shown from minus this to this."""
    boxes: list[tuple[str, range, range]]
    """A finding's code, and some of its rows and columns here."""


def residual_picture(result: Result) -> ResidualPicture:
    """The picture of a result that has its residual."""
    assert result.misfit is not None
    scan = result.scan
    binning = result.scan.geometry.binning
    used = parse_numbers(origin_of(scan).preparation.view_numbers) or list(range(len(scan.sinogram)))
    views = np.union1d(used, [view for each in result.findings if each.code == "bad-views" for view in each.views])
    first = used_columns(scan.geometry).start // binning
    pair = np.zeros((2, views.size, scan.geometry.n_bins // binning), np.float32)
    pair[:, np.searchsorted(views, used), first : first + scan.sinogram.shape[1]] = scan.sinogram, result.misfit
    boxes = []
    for finding in result.findings:
        rows = np.flatnonzero(np.isin(views, finding.views)).tolist()
        columns = sorted({column // binning for column in finding.columns})
        boxes += [(finding.code, run, range(pair.shape[2])) for run in runs(rows)[:_MOST_BOXES]]
        boxes += [(finding.code, range(views.size), run) for run in runs(columns)[:_MOST_BOXES]]
    residual_limit = float(np.percentile(np.abs(result.misfit), 99.8)) or 1.0
    return ResidualPicture(pair[0], pair[1], display_limits(scan.sinogram), residual_limit, boxes)


def write_residual_picture(result: Result, path: Path) -> None:
    """Write it as a PNG."""
    picture = residual_picture(result)
    font = ImageFont.load_default(15)
    page = Image.new("RGB", (2 * _SIDE_PX + 3 * _MARGIN_PX, _SIDE_PX + 2 * _MARGIN_PX), "white")
    pen = ImageDraw.Draw(page)
    (high, wide) = _SIDE_PX / np.array(picture.measured.shape)
    panes = (picture.measured, picture.limits), (picture.residual, (-picture.residual_limit, picture.residual_limit))
    for index, (title, (values, limits)) in enumerate(zip(TITLES, panes, strict=True)):
        left = _MARGIN_PX + index * (_SIDE_PX + _MARGIN_PX)
        grey = np.interp(values, limits, (0, 255)).astype(np.uint8)
        page.paste(Image.fromarray(grey).resize((_SIDE_PX,) * 2, Image.Resampling.BOX), (left, _MARGIN_PX))
        pen.text((left, 6), f"{title}, from {limits[0]:.2g} (black) to {limits[1]:.2g} (white)", "black", font)
        for _, rows, columns in picture.boxes:
            x = left + wide * np.array([columns.start, columns.stop])
            y = _MARGIN_PX + high * np.array([rows.start, rows.stop])
            pen.rectangle((x[0] - 1, y[0] - 1, x[1], y[1]), outline=_ORANGE)
    marked = ", ".join(dict.fromkeys(code for code, _, _ in picture.boxes))
    legend = "Columns run across, and views down in the file's order."
    if marked:
        legend += f" Marked in orange: {marked}."
    pen.text((_MARGIN_PX, _MARGIN_PX + _SIDE_PX + 5), legend, "black", font)
    page.save(path, compress_level=1)
