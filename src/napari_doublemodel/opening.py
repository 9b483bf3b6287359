"""From a path to a scan, the same for the window, the command line and Python."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.scans import prepare
from napari_doublemodel.read.angle_list import with_typed_angles
from napari_doublemodel.read.formats import READERS, folder
from napari_doublemodel.save.run import is_saved_run, load_run
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, raw_from
from napari_doublemodel.scan.scan import Scan


def open_raw(path: Path, options: ScanOptions) -> RawScan:
    """Read a scan's metadata, and leave its data on disk where the format allows."""
    path = path.expanduser().absolute()
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if is_saved_run(path):
        return raw_from(load_run(path).scan)
    reader = folder.read if path.is_dir() else READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path.name} is not a kind of file that holds a scan (a photograph, perhaps?). "
            f"Open a folder of TIFF projections, a run.json, or one of: {' '.join(READERS)}."
        )
    try:
        return reader(path, options)
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"{path.name} cannot be read: it is truncated, damaged or not what its name says ({error}). "
            "Copy or export it again."
        ) from error


def read_mask(path: Path) -> Array:
    data = open_raw(path, ScanOptions()).data
    return np.asarray(data[(slice(None),) * len(data.shape)])


def with_typed_files(raw: RawScan, options: ScanOptions) -> RawScan:
    """The scan with what the options name in other files."""
    raw = with_typed_angles(raw, options.angles)
    return raw if options.support is None else replace(raw, support=read_mask(Path(options.support)) != 0)


def load(raw: RawScan, options: ScanOptions, settings: Settings) -> Job[Scan]:
    return (yield from prepare(with_typed_files(raw, options), options, settings.size, settings.pixel_size_mm))


def open_scan(path: str | PathLike[str], options: ScanOptions | None = None, settings: Settings | None = None) -> Scan:
    """Read one slice of a scan and prepare it. Its `notes` say what was read and guessed.

    `settings` matter only through their grid, which automatic binning matches.
    """
    options = options or ScanOptions()
    return finish(load(open_raw(Path(path), options), options, settings or Settings()))
