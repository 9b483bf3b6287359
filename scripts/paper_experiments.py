"""Redo the paper's experiments: TV and Tikhonov on a walnut and a pine cone, and the comparison."""

import argparse
import os
from pathlib import Path

import numpy as np

from napari_doublemodel import ScanOptions, Settings, open_scan
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.compare import RULES, bracket, compare
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.phantoms.slices import sample
from napari_doublemodel.save.figures import save_comparison_figure, save_figure

WALNUT_2015 = Path(os.environ.get("DOUBLEMODEL_DATA", "../shared/data")) / "walnut-2015/walnut_sinogram.png"


def scans(arguments):
    """Each scan with the paper's target for it."""
    thinned = ScanOptions(views=arguments.views)
    if arguments.walnut:
        yield "walnut", open_scan(arguments.walnut, thinned), 0.95
    elif WALNUT_2015.exists():
        typed = ScanOptions(angles="0:3", source_origin_mm=110, source_detector_mm=300, pitch_mm=0.35)
        yield "walnut", open_scan(WALNUT_2015, typed), 0.95
    else:
        print(f"{WALNUT_2015} is absent, so the walnut is simulated.")
        yield "walnut", sample("walnut"), 0.95
    yield (
        "pine-cone",
        open_scan(arguments.pine_cone, thinned) if arguments.pine_cone else sample("pine cone"),
        0.90,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the figures")
    parser.add_argument("--walnut", type=Path, help="the paper's walnut: its folder or its text file")
    parser.add_argument("--pine-cone", type=Path, help="the paper's pine cone")
    parser.add_argument("--views", type=int, default=120, help="views to keep of the paper's scans")
    parser.add_argument("--size", type=int, help="the grid (default: 450, or the detector's width)")
    arguments = parser.parse_args()
    print("| scan | regularizer | target | controller | status | steps | alpha | S | largest fall of S | residual |")
    print("| --- " * 10 + "|")
    for name, scan, target in scans(arguments):
        for regularizer in ("tv", "tikhonov"):
            for controller in ("paper", "fast"):
                loop = Loop()
                settings = Settings(regularizer=regularizer, target=target, controller=controller, size=arguments.size)
                result = finish(loop.run(scan, settings))
                scores = [step.ssim for step in sorted(result.steps, key=lambda step: step.alpha)]
                print(
                    f"| {name} | {regularizer} | {target} | {controller} | {result.status} | {len(scores)} | "
                    f"{result.alpha:.3g} | {result.ssim:.3f} | {np.max(np.maximum.accumulate(scores) - scores):.3f} | "
                    f"{result.steps[-1].residual:.1%} |"
                )
                twins = loop.twins(scan, settings)
                frames = finish(bracket(twins, result.alpha, 100))
                save_figure(result, frames, (), arguments.out / f"{name}-{regularizer}-{controller}.png")
                if (name, regularizer, controller) == ("walnut", "tv", "paper"):
                    comparison = finish(compare(twins, result))
    save_comparison_figure(comparison, arguments.out / "comparison.png")
    print("\n| rule | alpha | S | detail |\n| --- | --- | --- | --- |")
    for rule, frame in comparison.picks.items():
        print(f"| {RULES[rule]} | {frame.step.alpha:.3g} | {frame.step.ssim:.3f} | {frame.step.detail:.3g} |")
    print(*comparison.notes, sep="\n")


if __name__ == "__main__":
    main()
