"""A whole volume, of one scan or of a stack of them."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import replace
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
    out: str | PathLike[str] | None = None,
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
        It is indexed [z, y, x], in attenuation per mm, and (x, y, z) is right-handed. Without it, the volume is held in
        memory, and no file stays behind. The work then goes through the system's folder for temporary files.
    options, settings
        As for `open_scan` and `choose_alpha`.
    volume
        Which rows become the volume, and where the work is done.
    on_progress
        Called often with what is being done and, where it is known, the share of that which is finished.
        An exception from it stops the work, and keeps what is finished.

    Returns
    -------
    Volume
        Its `data` are the voxels. Read its `warnings` too.

    Examples
    --------
    >>> volume = reconstruct_volume(rod, options=ScanOptions(angles=np.arange(45) * 4.0, pitch_mm=0.5))
    >>> volume.data.shape
    (3, 48, 48)
    """
    options = options or ScanOptions()
    raw = open_raw(path, options)
    array = None if isinstance(path, str | PathLike) else raw

    def fill(folder: Path) -> Volume:
        job = fill_volume(raw, options, settings or Settings(), volume or VolumeOptions(), folder)
        return replace(finish(job, progress_listener(on_progress)), _array=array)

    return _without_a_path(fill) if out is None else fill(Path(out))


def _without_a_path(fill: Callable[[Path], Volume]) -> Volume:
    """`measure` and `export_result` need the volume's record, so its folder goes only when the volume does."""
    home = Path(tempfile.mkdtemp(prefix="doublemodel-"))
    try:
        made = fill(home / "volume.zarr")
    except BaseException:
        shutil.rmtree(home, ignore_errors=True)
        raise
    made = replace(made, path=None, _temporary=made.path)
    weakref.finalize(made, shutil.rmtree, home, ignore_errors=True)
    return made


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
