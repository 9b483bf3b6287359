"""A whole volume, of one scan or of a stack of them."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from napari_doublemodel.base.jobs import Job, finish, progress_listener
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import Source, open_raw
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.save.atomic import unused_beside
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.forecast import Forecast
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.outcome import Volume
from napari_doublemodel.volume.single import fill_single, foresee_single
from napari_doublemodel.volume.stacked import fill_stacked, require_all_rows


def reconstruct_volume(
    path: Source,
    out: str | PathLike[str],
    options: ScanOptions | None = None,
    settings: Settings | None = None,
    volume: VolumeOptions | None = None,
    *,
    on_progress: Callable[[str, float | None], None] | None = None,
) -> Volume:
    """Reconstruct a stack of projections into the OME-Zarr `out`, or resume that.

    Parameters
    ----------
    path
        A folder of projections, or a file or an array that holds them as [view, row, column].
    out
        It is indexed [z, y, x], in attenuation per mm, and (x, y, z) is right-handed.
    on_progress
        Called often with what is being done and, where it is known, the share of that which is finished.
        An exception from it stops the work, and keeps what is finished.

    Examples
    --------
    >>> volume = reconstruct_volume("rod.npy", "rod.zarr", ScanOptions(angles="0:4", pitch_mm=0.5))
    >>> import zarr
    >>> zarr.open_group(volume.path, mode="r")["0"].shape
    (3, 48, 48)
    """
    options = options or ScanOptions()
    job = fill_volume(open_raw(path, options), options, settings or Settings(), volume or VolumeOptions(), Path(out))
    return finish(job, progress_listener(on_progress))


def fill_volume(
    raw: RawScan,
    scan_options: ScanOptions,
    settings: Settings,
    options: VolumeOptions,
    out: Path,
    chosen_alpha: float | None = None,
    earlier: Reconstruction | None = None,
) -> Job[Volume]:
    """`reconstruct_volume` as a job. The last two arguments are those of `fill_single`."""
    if raw.parts:
        return fill_stacked(raw, scan_options, settings, options, out, chosen_alpha)
    return fill_single(raw, scan_options, settings, options, out, chosen_alpha, earlier)


def foresee_volume(
    raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions, out: Path
) -> Job[tuple[Forecast, list[str]]]:
    """What `fill_volume` would take, and what it would warn of. It reads some of the scan, and writes nothing."""
    if not raw.parts:
        return (yield from foresee_single(raw, scan_options, settings, options, out))
    require_all_rows(options)
    needs, warnings = yield from foresee_single(raw, scan_options, settings, options, unused_beside(out))
    return needs.of_stack(raw), warnings
