"""Alpha against height, as a table and, where it varies, as a plot."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_doublemodel.save.atomic import new_file


def write_alpha_table(receipts: Sequence[dict[str, Any]], folder: Path) -> None:
    with new_file(folder / "alpha.csv") as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["row", "alpha", "ssim", "status", "error"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(receipts)
    if chosen := [receipt for receipt in receipts if "ssim" in receipt]:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6, 3.5), layout="constrained")
        axes = figure.subplots()
        axes.semilogy([each["row"] for each in chosen], [each["alpha"] for each in chosen], ".-")
        axes.set(xlabel="height (detector row)", ylabel="alpha")
        with new_file(folder / "alpha.png") as draft:
            figure.savefig(draft, dpi=120)
