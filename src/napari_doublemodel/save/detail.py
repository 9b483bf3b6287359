"""What small features keep, as two more files in a run's folder."""

import csv
from pathlib import Path

from napari_doublemodel.choose.detail import CONTRASTS, Detail

DETAIL_FILES = ("detail.csv", "detail.png")


def write_detail(detail: Detail, folder: Path) -> None:
    """The table and the chart. The contrast and what is kept of it are shares, from 0 to 1."""
    from napari_doublemodel.save.figures import write_detail_chart

    with (folder / "detail.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["alpha", f"diameter_{detail.unit}", "contrast", "kept"])
        for contrast, shares in zip(CONTRASTS, detail.kept, strict=True):
            for diameter, kept in zip(detail.diameters, shares, strict=True):
                writer.writerow([detail.alpha, diameter, contrast, f"{kept:.3f}"])
    write_detail_chart(detail, folder / "detail.png")
