"""Alpha against height, as a table and, where it varies, as a plot."""

import csv
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.volume.records import SliceMarker


def write_alpha_table(markers: Sequence[SliceMarker], folder: Path) -> None:
    """Write alpha.csv and, where slices had their own choices, alpha.png."""
    with new_file(folder / "alpha.csv") as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["row", "alpha", "ssim", "status", "error"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(map(asdict, markers))
    if chosen := [marker for marker in markers if marker.ssim is not None]:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6, 3.5), layout="constrained")
        axes = figure.subplots()
        axes.semilogy([each.row for each in chosen], np.array([each.alpha for each in chosen]), ".-")
        axes.set(xlabel="height (detector row)", ylabel="alpha")
        with new_file(folder / "alpha.png") as draft:
            figure.savefig(draft, dpi=120)
