"""From a path to a scan, the same for the window, the command line and Python."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, finish, progress_listener
from napari_doublemodel.choose.defaults import grid_request
from napari_doublemodel.choose.section import fits_grid, ignores_outside
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.find_geometry import with_geometry_found
from napari_doublemodel.prepare.pipeline import prepare
from napari_doublemodel.prepare.saved import adjust_saved, is_binned_for
from napari_doublemodel.read.angle_list import first_and_step, with_typed_angles
from napari_doublemodel.read.formats import read_scan
from napari_doublemodel.read.frames import with_frame
from napari_doublemodel.read.references import with_typed_references
from napari_doublemodel.read.text import to_number
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.save.run import is_saved_run, load_run
from napari_doublemodel.scan.older import RUN_KEEPS_ORIENTATION
from napari_doublemodel.scan.options import PATH_OPTIONS, ScanOptions
from napari_doublemodel.scan.raw import RawScan, raw_from
from napari_doublemodel.scan.records import options_record
from napari_doublemodel.scan.scan import Scan, origin_of
from napari_doublemodel.source.sample import Sample

Source = str | PathLike[str] | Array
"""A file, a folder, or the data themselves."""

# A source is still the run's if it gives a sinogram this much alike. Later releases correct more, so it may differ.
_SAME_SOURCE = 0.9


def open_raw(source: Source, options: ScanOptions) -> RawScan:
    """Read a scan's metadata, and leave its data on disk where the format allows."""
    if not isinstance(source, str | PathLike):
        return with_frame(RawScan("array", np.asarray(source)), options.frame)
    path = Path(source).expanduser().absolute()
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    return raw_from(load_run(path).scan) if is_saved_run(path) else read_scan(path, Wishes.of(options))


def read_mask(path: Path) -> Array:
    """A whole image or array, in any format that a scan may have."""
    data = open_raw(path, ScanOptions()).data
    return np.asarray(data[(slice(None),) * len(data.shape)])


def typed_files(options: ScanOptions) -> dict[str, str]:
    """The options that name a file or a folder, as absolute paths."""
    texts = {name: text for name in PATH_OPTIONS if (text := getattr(options, name))}
    paths = {name: text for name, text in texts.items() if not first_and_step(text) and to_number(text) is None}
    return {name: str(Path(text).expanduser().absolute()) for name, text in paths.items()}


def with_typed_files(raw: RawScan, options: ScanOptions) -> RawScan:
    """The scan with what the options name in other files."""
    raw = with_typed_references(with_typed_angles(raw, options.angles), options)
    return raw if options.support is None else replace(raw, support=read_mask(Path(options.support)) != 0)


def saved_options(scan: Scan, typed: ScanOptions) -> ScanOptions:
    """What a prepared scan was made with, and over that what has been typed since."""
    return origin_of(scan).options.replace(**typed.model_dump(exclude_unset=True))


def found_options(scan: Scan, typed: ScanOptions) -> ScanOptions:
    """The options with what was found for this scan typed in, so that another from the same scanner needs no search."""
    steps = origin_of(scan).preparation
    if not typed.find_geometry or steps.found is None:
        return typed
    values = {**steps.found.values, "offset_px": scan.geometry.offset_px, "tilt_deg": steps.tilt_deg or None}
    not_typed = {name: value for name, value in values.items() if getattr(typed, name) in (None, "auto")}
    return typed.replace(find_geometry=False, **not_typed)


def source_of(scan: Scan, settings: Settings) -> Job[RawScan]:
    """The file that a prepared scan was made from, once it has proved to be the same. The error is half a sentence."""
    origin = origin_of(scan)
    if origin.path is None:
        raise InputError("it was not made from a file")
    if not Path(origin.path).exists():
        raise InputError(f"its source, {origin.path}, is no longer there")
    options = origin.options.replace(support=None)
    raw = replace(open_raw(Path(origin.path), options), found=origin.preparation.found)
    raw = replace(raw, kept_mirrored=scan.geometry.mirrored)

    one_row = options.replace(mode=None, tilt_deg=None, row=origin.preparation.row, binning=scan.geometry.binning)
    again = (yield from prepare(with_typed_files(raw, one_row), one_row, grid_request(settings))).sinogram
    if again.shape != scan.sinogram.shape or np.corrcoef(again.ravel(), scan.sinogram.ravel())[0, 1] < _SAME_SOURCE:
        raise InputError(f"its source, {origin.path}, holds other data now")
    return replace(raw, support=None if scan.support is None else np.asarray(scan.support != 0))


def _search_and_prepare(raw: RawScan, options: ScanOptions, settings: Settings) -> Job[Scan]:
    sample = Sample()
    raw = yield from with_geometry_found(sample, raw, options, in_3d=options.mode == "3d")
    return (yield from prepare(raw, options, grid_request(settings), sample))


def _reopen(scan: Scan, typed: ScanOptions, settings: Settings) -> Job[Scan]:
    """A saved run's scan under new options. A flag means the same there as on its source."""
    before = origin_of(scan).options
    options = saved_options(scan, typed.replace(**typed_files(typed)))
    changed = [name for name in ScanOptions.model_fields if getattr(before, name) != getattr(options, name)]
    if "support" in changed:
        support = None if options.support is None else read_mask(Path(options.support)) != 0
        scan = replace(scan, support=support)
    if origin_of(scan).preparation.may_be_mirror_image and RUN_KEEPS_ORIENTATION not in scan.notes:
        scan = replace(scan, notes=(*scan.notes, RUN_KEEPS_ORIENTATION))
    same_grid = fits_grid(scan, settings) and is_binned_for(scan, options, grid_request(settings))
    if set(changed) <= {"support"} and same_grid and not ignores_outside(scan, settings):
        return replace(scan, origin={**scan.origin, "options": options_record(options)}) if changed else scan
    try:
        raw = yield from source_of(scan, settings)
    except InputError as why:
        return adjust_saved(scan, options, changed, str(why).rstrip("."), fits_grid=fits_grid(scan, settings))
    # The run's own copy of the support serves, wherever the file has gone.
    raw = replace(with_typed_files(raw, options.replace(support=None)), support=raw.support)
    if "mirror" in changed:
        return (yield from _search_and_prepare(replace(raw, kept_mirrored=None), options, settings))
    again = yield from _search_and_prepare(raw, options, settings)
    if RUN_KEEPS_ORIENTATION in scan.notes:
        again = replace(again, notes=(*again.notes, RUN_KEEPS_ORIENTATION))
    return again


def load_scan(raw: RawScan, options: ScanOptions, settings: Settings) -> Job[Scan]:
    """`open_scan` as a job, from what `open_raw` gave."""
    if raw.saved is not None:
        return (yield from _reopen(raw.saved, options, settings))
    raw = with_typed_files(raw, options)
    return (yield from _search_and_prepare(raw, options.replace(**typed_files(options)), settings))


def open_scan(path: Source, options: ScanOptions | None = None, settings: Settings | None = None) -> Scan:
    """Read one slice of a scan and prepare it. Its `notes` say what was read and guessed.

    Parameters
    ----------
    path
        A file, a folder or an array: a sinogram [view, column], projections [view, row, column], or a saved run.
    options
        The geometry and the preparation, as far as the file does not give them.
    settings
        They matter only through their grid, which automatic binning matches.

    Returns
    -------
    Scan
        Line integrals [view, column] with their geometry, and the `findings` of the checks.

    Examples
    --------
    >>> scan = open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5))
    >>> scan.sinogram.shape, scan.geometry.beam
    ((45, 48), 'parallel')
    """
    options = options or ScanOptions()
    if settings is None and isinstance(path, str | PathLike) and Path(path).exists() and is_saved_run(Path(path)):
        settings = load_run(path).settings
    return finish(load_scan(open_raw(path, options), options, settings or Settings()), progress_listener(None))
