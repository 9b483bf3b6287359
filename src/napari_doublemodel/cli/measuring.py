"""What the commands `measure` and `fewer-views` do."""

from pathlib import Path

from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.cli.actions import Request
from napari_doublemodel.cli.terminal import say, warn, watch
from napari_doublemodel.opening import read_mask
from napari_doublemodel.quantify.fewer_views import fewer_views_job, require_views_to_spare
from napari_doublemodel.quantify.measuring import Asked as Asked
from napari_doublemodel.quantify.measuring import Subject, measure_job
from napari_doublemodel.quantify.views_report import VIEWS_FILES, save_fewer_views, trial_text
from napari_doublemodel.save.folders import check_folder
from napari_doublemodel.save.suffixes import require_suffix


def measure(result: Path, asked: Asked) -> None:
    """Measure a saved run or a volume."""
    subject = Subject.at(result)
    analysis = watch(measure_job(subject, asked))
    segmentation = analysis.segmentation
    how = "was proposed" if segmentation.is_proposed else "is the one that you gave"
    where = "the sample's outer envelope" if asked.region is None else "your region"
    say(f"The threshold, {segmentation.threshold:.4g} {subject.voxels.value_unit}, {how}. The region is {where}.")
    say(*analysis.sentences, *(f"Written to {path}" for path in (asked.out, asked.mesh) if path))
    warn([*subject.voxels.warnings, *analysis.warnings])


def fewer_views(request: Request, out: Path, overwrite: bool, region: Path | None, threshold: float | None) -> None:
    """Without a target, held-out views choose each alpha."""
    sources = [*request.sources, *filter(None, [region])]
    require_suffix(out, (), "a folder of trials")
    check_folder(out, VIEWS_FILES, overwrite, sources)
    mask = None if region is None else read_mask(region)
    settings = request.settings.replace(target=request.settings.target or "auto")
    scan = request.scan()
    require_views_to_spare(len(scan.sinogram))
    whole = watch(Loop().run(scan, settings, request.region))
    found = watch(fewer_views_job(whole, mask, threshold))
    save_fewer_views(found, out, overwrite, sources)
    warn([*whole.warnings, *found.warnings], whole.findings)
    say(*map(trial_text, found.trials), f"Written to {out}", found.sentence)
