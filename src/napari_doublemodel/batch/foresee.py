"""What a batch would take. Nothing is written."""

from collections.abc import Mapping
from pathlib import Path

from napari_doublemodel.algorithms.base import Request
from napari_doublemodel.base.errors import explain
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.batch.record import holds_a_batch
from napari_doublemodel.batch.run import Batch, check_batch, frames_of
from napari_doublemodel.opening import load_scan, open_raw
from napari_doublemodel.save.atomic import unused_beside
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.volume.forecast import Forecast, amount, duration, lack_of_disk, rough_forecast
from napari_doublemodel.volume.reconstruct import foresee_volume


def _foresee_one(batch: Batch, path: Path, options: ScanOptions) -> Job[Forecast]:
    raw = open_raw(path, options)
    if batch.volumes:
        never_made = unused_beside(batch.out.expanduser().absolute())
        return (yield from foresee_volume(raw, options, batch.settings, batch.extent, never_made))[0]
    scan = yield from load_scan(raw, options, batch.settings)
    # A slice takes about as long as a volume of one, whose time is mostly the choice of alpha.
    request = Request(ScanGeometry(scan.geometry), batch.settings, range(1), scan.slab is not None, False, scan.support)
    needs = rough_forecast(request)
    # Three images, the sinogram, its residual, and any slab.
    slab_bytes = 0 if scan.slab is None else scan.slab.data.nbytes
    return needs._replace(disk_bytes=3 * needs.disk_bytes + 2 * scan.sinogram.nbytes + slab_bytes)


def foresee_batch(batch: Batch) -> Job[dict[str, Forecast | str]]:
    """For each scan: what it takes from its beginning, or why it cannot be done."""
    check_batch(batch)
    outcomes: dict[str, Forecast | str] = {}
    paths = [path for path in dict.fromkeys(batch.scans) if not holds_a_batch(path)]
    for done, path in enumerate(paths):
        yield Progress(f"Looking at {path.name}", done / len(paths))
        for frame in frames_of(path, batch.options):
            options = batch.options if frame is None else batch.options.replace(frame=frame)
            name = str(path) if frame is None else f"{path}, frame {frame}"
            try:
                outcomes[name] = yield from _foresee_one(batch, path, options)
            except Exception as error:  # one scan must not cost the others
                outcomes[name] = explain(error)
    return outcomes


def describe_forecasts(outcomes: Mapping[str, Forecast | str], out: Path) -> list[str]:
    """A line for each scan, and one for their sum."""
    lines = [f"{name}: {each if isinstance(each, str) else each.sentence}" for name, each in outcomes.items()]
    needs = [each for each in outcomes.values() if not isinstance(each, str)]
    seconds = sum(each.seconds for each in needs)
    disk_bytes = sum(each.disk_bytes for each in needs)
    together = f"Together they will take roughly {duration(seconds)}, and up to {amount(disk_bytes)} of disk."
    return [*lines, together + lack_of_disk(disk_bytes, out.absolute())] if needs else lines
