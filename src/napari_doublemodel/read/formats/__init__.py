"""The scan formats, by file suffix."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.read import scanners
from napari_doublemodel.read.formats import arrays, connected, folder, hdf5, matlab, mrc, table, zeiss
from napari_doublemodel.read.formats.beside import with_what_lies_beside
from napari_doublemodel.read.frames import with_frame
from napari_doublemodel.read.lazy import ImageFrames
from napari_doublemodel.read.named_arrays import pick
from napari_doublemodel.read.others import refusal
from napari_doublemodel.read.scanners.waygate import JOIN_ADVICE
from napari_doublemodel.read.text import require_content
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

Reader = Callable[[Path, Wishes], RawScan]


def _read_text(path: Path, wishes: Wishes) -> RawScan:
    metadata = path.suffix.lower() != ".txt" or scanners.is_scanner_file(path) or not table.looks_like_one(path)
    return (connected.read if metadata else table.read)(path, wishes)


def _read_table(path: Path, wishes: Wishes) -> RawScan:
    if not scanners.is_scanner_file(path):
        return table.read(path, wishes)
    return _read_folder(path.parent, wishes) if folder.lone_image(path.parent) else connected.read(path, wishes)


def _read_tiff(path: Path, wishes: Wishes) -> RawScan:
    return with_what_lies_beside(arrays.read_tiff(path, wishes), path, wishes)


def _read_by_settings(home: Path, files: list[Path], wishes: Wishes) -> RawScan:
    """The scan in a folder that has these files of a scanner's."""
    settings = {path: scanners.read_scanner_file(path) for path in files}
    # A connected scan's main log is a copy of its first part's, whose own comes later.
    by_prefix = {scanner.prefix: path for path, scanner in settings.items()}
    if len({str(scanner) for scanner in settings.values()}) > 1 and len(by_prefix) == 1:
        names = ", ".join(path.name for path in files)
        raise InputError(f"{home.name} has several metadata files that disagree ({names}). Open one of them.")
    wholes = {connected.name_of_whole(scanner) for scanner in settings.values()}
    is_one_part = len(files) == 1 and "~" in files[0].stem
    if len(wholes) == 1 and None not in wholes and wishes.dataset is None and not is_one_part:
        return connected.read_whole(home, settings[files[0]], wishes)
    try:
        prefix = pick(
            home, "scan", list(by_prefix), wishes.dataset if len(by_prefix) > 1 else None, "dataset", list(by_prefix)
        )
    except AmbiguousError as error:
        if not any(JOIN_ADVICE in warning for scanner in settings.values() for warning in scanner.warnings):
            raise
        raise AmbiguousError(
            f"{error} They are parts of a multiscan. {JOIN_ADVICE}", error.option, error.choices
        ) from None
    return connected.read(by_prefix[str(prefix)], wishes if len(by_prefix) == 1 else replace(wishes, dataset=None))


def _read_folder(home: Path, wishes: Wishes) -> RawScan:
    if helix := next(home.glob("*.xtekhelixct"), None):
        raise refusal(helix, "")
    if (image := folder.lone_image(home)) is not None and wishes.dataset is None:
        return replace(READERS[image.suffix.lower()](image, wishes), name=home.name)
    if files := scanners.scanner_files_in(home):
        return _read_by_settings(home, files, wishes)
    raw, numbers = folder.read_series(home, wishes, None)
    assert isinstance(raw.data, ImageFrames)
    if (inner := raw.data.pages[0][0].parent) != home and scanners.scanner_files_in(inner):
        return _read_folder(inner, replace(wishes, dataset=None))
    return folder.without_settings(raw, numbers, home, wishes)


READERS: dict[str, Reader] = {
    ".mat": matlab.read,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nxs", ".nx"), hdf5.read),
    **dict.fromkeys(scanners.SUFFIXES, _read_text),
    **dict.fromkeys((".csv", ".tsv", ".dat"), _read_table),
    **dict.fromkeys((".mrc", ".mrcs", ".st", ".ali"), mrc.read),
    ".txrm": zeiss.read,
    **dict.fromkeys((".tif", ".tiff"), _read_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), arrays.read_png_or_jpeg),
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz,
}


def read_scan(path: Path, wishes: Wishes) -> RawScan:
    """Read a scan's metadata with the reader for its suffix. The data stay on disk where the format allows."""
    reader = _read_folder if path.is_dir() else READERS.get(path.suffix.lower())
    if reader is None:
        raise refusal(path, f"Open a folder of projections, a run.json, or one of: {' '.join(READERS)}.")
    if path.is_file() and not path.stat().st_size:
        require_content(path)
    try:
        return with_frame(reader(path, wishes), wishes.frame)
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"{path.name} cannot be read: it is truncated, damaged or not what its name says ({error}). "
            "Copy or export it again."
        ) from error
