"""What small features keep, as two more files in a run's folder."""

import csv
from pathlib import Path

import numpy as np

from napari_doublemodel.choose.detail import CONTRASTS, Detail

DETAIL_FILES = ("detail.csv", "detail.png")


def write_detail(detail: Detail, folder: Path) -> None:
    """The table and the chart. The contrast and what is kept of it are shares, from 0 to 1."""
    from napari_doublemodel.save.figures import write_detail_chart

    with (folder / "detail.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["alpha", f"diameter_{detail.unit}", "contrast", "kept", "kept_among_detail"])
        for (row, column), kept in np.ndenumerate(detail.kept):
            among_detail = detail.kept_among_detail[row, column]
            shares = f"{kept:.3f}", f"{among_detail:.3f}" if np.isfinite(among_detail) else ""
            writer.writerow([detail.alpha, detail.diameters[column], CONTRASTS[row], *shares])
    write_detail_chart(detail, folder / "detail.png")
