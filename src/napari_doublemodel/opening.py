"""From a path to a scan, the same for the window, the command line and Python."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.choose.problem import fits
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.saved import adjusted, is_binned_for
from napari_doublemodel.prepare.scans import prepare
from napari_doublemodel.read.angle_list import first_and_step, with_typed_angles
from napari_doublemodel.read.formats import read_scan
from napari_doublemodel.read.references import with_typed_references
from napari_doublemodel.read.text import to_number
from napari_doublemodel.save.run import is_saved_run, load_run
from napari_doublemodel.scan.options import PATH_OPTIONS, ScanOptions, options_record
from napari_doublemodel.scan.raw import RawScan, raw_from
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.search.geometry import with_geometry_found

# A source is still the run's if it gives a sinogram this much alike. Later releases mend more, so it may not be equal.
_SAME_SOURCE = 0.9


def open_raw(path: Path, options: ScanOptions) -> RawScan:
    """Read a scan's metadata, and leave its data on disk where the format allows."""
    path = path.expanduser().absolute()
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    return raw_from(load_run(path).scan) if is_saved_run(path) else read_scan(path, options)


def read_mask(path: Path) -> Array:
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
    return ScanOptions(**{**scan.origin.get("options", {}), **typed.model_dump(exclude_unset=True)})


def found_options(scan: Scan, typed: ScanOptions) -> ScanOptions:
    """The options with what was found for this scan typed in, so that another from the same scanner needs no search."""
    steps = scan.origin.get("preparation", {})
    if not typed.find_geometry or "found" not in steps:
        return typed
    values = {
        **steps["found"]["values"],
        "offset_px": scan.geometry.offset_px,
        "tilt_deg": steps.get("tilt_deg") or None,
    }
    return typed.replace(
        find_geometry=False, **{k: v for k, v in values.items() if getattr(typed, k) in (None, "auto")}
    )


def source_of(scan: Scan, settings: Settings) -> Job[RawScan]:
    """The file that a prepared scan was made from, once it has proved to be the same."""
    path = scan.origin.get("path")
    then = saved_options(scan, ScanOptions()).replace(support=None)
    if path is None or not Path(path).exists():
        raise InputError(f"its source, {path}, is no longer there" if path else "it was not made from a file")
    raw = replace(open_raw(Path(path), then), found=scan.origin["preparation"].get("found"))
    plain = then.replace(mode=None, tilt_deg=None, row=scan.origin["preparation"]["row"], binning=scan.geometry.binning)
    again = (yield from prepare(with_typed_files(raw, plain), plain, settings.size, settings.pixel_size_mm)).sinogram
    if again.shape != scan.sinogram.shape or np.corrcoef(again.ravel(), scan.sinogram.ravel())[0, 1] < _SAME_SOURCE:
        raise InputError(f"its source, {path}, holds other data now")
    return replace(raw, support=None if scan.support is None else np.asarray(scan.support != 0))


def _reopen(scan: Scan, typed: ScanOptions, settings: Settings) -> Job[Scan]:
    """A flag means the same on a saved run as on its source."""
    then = saved_options(scan, ScanOptions())
    options = saved_options(scan, typed.replace(**typed_files(typed)))
    changed = [name for name in ScanOptions.model_fields if getattr(then, name) != getattr(options, name)]
    if "support" in changed:
        scan = replace(scan, support=None if options.support is None else read_mask(Path(options.support)) != 0)
    same_grid = fits(scan, settings) and is_binned_for(scan, options, settings.size, settings.pixel_size_mm)
    if set(changed) <= {"support"} and same_grid:
        return replace(scan, origin={**scan.origin, "options": options_record(options)}) if changed else scan
    try:
        raw = yield from source_of(scan, settings)
    except InputError as why:
        return adjusted(scan, options, changed, str(why).rstrip("."), fits=fits(scan, settings))
    # The run's own copy of the support serves, wherever the file has gone.
    raw = replace(with_typed_files(raw, options.replace(support=None)), support=raw.support)
    raw = yield from with_geometry_found(raw, options, in_3d=options.mode == "3d")
    return (yield from prepare(raw, options, settings.size, settings.pixel_size_mm))


def load(raw: RawScan, options: ScanOptions, settings: Settings) -> Job[Scan]:
    if raw.saved is not None:
        return (yield from _reopen(raw.saved, options, settings))
    raw = yield from with_geometry_found(with_typed_files(raw, options), options, in_3d=options.mode == "3d")
    return (yield from prepare(raw, options.replace(**typed_files(options)), settings.size, settings.pixel_size_mm))


def open_scan(path: str | PathLike[str], options: ScanOptions | None = None, settings: Settings | None = None) -> Scan:
    """Read one slice of a scan and prepare it. Its `notes` say what was read and guessed.

    `settings` matter only through their grid, which automatic binning matches.

    `path` is a file or a folder: a sinogram [view, column], projections [view, row, column], or a saved run.
    The scan holds line integrals, [view, column].

    Examples
    --------
    >>> scan = open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5))
    >>> scan.sinogram.shape, scan.geometry.beam
    ((45, 48), 'parallel')
    """
    options = options or ScanOptions()
    path = Path(path)
    if settings is None:
        settings = load_run(path).settings if path.exists() and is_saved_run(path) else Settings()
    return finish(load(open_raw(path, options), options, settings))
