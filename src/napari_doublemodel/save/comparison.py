"""The folder that holds a comparison: the controller's run, each rule's image and compare.json."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from napari_doublemodel.choose.compare import RULES, TAU, Comparison
from napari_doublemodel.result.reconstruction import of_run, sources_of
from napari_doublemodel.save.atomic import write_json
from napari_doublemodel.save.folders import listing, new_files
from napari_doublemodel.save.image import write_image
from napari_doublemodel.save.run import step_record, write_run

FORMAT_VERSION = 1
COMPARISON_FILES = (*(f"{name}.tif" for name in RULES), "compare.png", "compare.json")


def save_comparison(comparison: Comparison, folder: Path, overwrite: bool, sources: Sequence[str | Path] = ()) -> None:
    """Write the folder. `sources` are files that must not be replaced, besides the scan's own."""
    from napari_doublemodel.save.figures import save_comparison_figure

    result = comparison.result
    with new_files(folder, overwrite, [*sources, *sources_of(result.scan)]) as draft:
        write_run(result, draft)
        of_the_run = listing(draft)
        for name, measured in comparison.picks.items():
            write_image(draft / f"{name}.tif", of_run(result).with_image(measured.image))
        save_comparison_figure(comparison, draft / "compare.png")
        record = {
            "format_version": FORMAT_VERSION,
            "methods": {name: step_record(measured.step) for name, measured in comparison.picks.items()},
            "sigma": comparison.sigma,
            "sigma_estimated": comparison.sigma_estimated,
            "tau": TAU,
            "warnings": [*result.warnings, *comparison.notes],
            "findings": [asdict(finding) for finding in result.findings],
            "files": listing(draft, but=of_the_run),
            "sweep": [step_record(step) for step in comparison.sweep],
        }
        write_json(draft / "compare.json", record)
