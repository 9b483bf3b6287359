"""A batch's summary.csv and its contact sheet."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.batch.record import Entry
from napari_doublemodel.choose.records import display_limits
from napari_doublemodel.save.fonts import printable
from napari_doublemodel.save.seal import MARK
from napari_doublemodel.volume.store import Store

_COLUMNS = ("scan", "status", "alpha", "similarity", "findings", "message", "folder", "source")
_MEASURED_COLUMNS = ("porosity_percent", "porosity_low", "porosity_high", "solid_percent", "porosity_message")
# A spreadsheet takes these for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(r"^\s*[=+\-@]|^[\t\r]|^[\d\s.,:/%eE+\-]+$|^(true|false)$|^[a-z]{3}[ \-]?\d{1,2}$", re.IGNORECASE)
_TILE_INCHES = 2.4
_TILE_PX = 240
_WIDEST_PX = 6000
_LONGEST_NAME = 28


def as_text(text: str) -> str:
    """With an apostrophe before it, where a spreadsheet would not leave it as it is."""
    return f"'{text}" if _NOT_TEXT.search(text) else text


def summary(entries: Sequence[Entry]) -> bytes:
    """One row for each scan. The byte-order mark tells Excel that the text is UTF-8."""
    table = io.StringIO(newline="")
    writer = csv.writer(table)
    is_measured = any(entry.of_porosity for entry in entries)
    writer.writerow([*_COLUMNS, *(_MEASURED_COLUMNS if is_measured else ())])
    for entry in entries:
        message = f"{entry.message} {entry.export_error}".strip()
        texts = (" ".join(entry.findings), message, entry.folder if entry.has_result else "", entry.source)
        row = [as_text(entry.name), entry.status, entry.alpha, entry.similarity, *map(as_text, texts)]
        if is_measured:
            porosity = entry.porosity_percent or {}
            solid = round(100 - porosity["value"], 4) if porosity else None
            row += [*map(porosity.get, ("value", "low", "high")), solid, as_text(entry.of_porosity)]
        writer.writerow(row)
    return table.getvalue().encode("utf-8-sig", errors="replace")


def _thumbnail(folder: Path) -> Array:
    """A run's image, or a volume's middle slice."""
    if Store(folder).exists():
        array = Store(folder).array()
        image = np.asarray(array[array.shape[0] // 2])
    else:
        image = tifffile.imread(folder / "reconstruction.tif")
    step = max(1, len(image) // _TILE_PX)
    size = len(image) // step
    return np.asarray(image[: size * step, : size * step].reshape(size, step, size, step).mean(axis=(1, 3)))


def _caption(entry: Entry) -> str:
    if not entry.has_result:
        return entry.status
    how = f"alpha {entry.alpha:.3g}" if entry.alpha else "FBP"
    return ", ".join([how, *([entry.status] if entry.went_wrong else []), *entry.findings[:2]])


def contact_sheet(entries: Sequence[Entry], out: Path, *, same_contrast: bool) -> bytes:
    """All the results in the folder `out` on one picture, as a PNG."""
    images = {entry.folder: _thumbnail(out / entry.folder) for entry in entries if entry.has_result}
    limits = {folder: display_limits(image) for folder, image in images.items()}
    if same_contrast and limits:
        limits = dict.fromkeys(
            limits, (min(low for low, _ in limits.values()), max(high for _, high in limits.values()))
        )
    n_across = math.ceil(math.sqrt(len(entries)))
    n_down = math.ceil(len(entries) / n_across)
    figure = Figure(figsize=(n_across * _TILE_INCHES, n_down * _TILE_INCHES * 1.2))
    for index, entry in enumerate(entries):
        down, across = divmod(index, n_across)
        axes = figure.add_axes(((across + 0.03) / n_across, 1 - (down + 0.98) / n_down, 0.94 / n_across, 0.8 / n_down))
        axes.set_axis_off()
        short = entry.name if len(entry.name) <= _LONGEST_NAME else f"…{entry.name[-_LONGEST_NAME:]}"
        name, families = printable(short)
        colour = "firebrick" if entry.went_wrong else "black"
        axes.set_title(f"{name}\n{_caption(entry)}", fontsize=9, color=colour, parse_math=False, family=families)
        if entry.has_result:
            low, high = limits[entry.folder]
            axes.imshow(images[entry.folder], cmap="gray", vmin=low, vmax=high)
    picture = io.BytesIO()
    dpi = min(100, _WIDEST_PX / (n_across * _TILE_INCHES))
    figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": MARK})
    return picture.getvalue()
