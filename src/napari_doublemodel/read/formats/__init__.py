"""The scan formats, by file suffix."""

from collections.abc import Callable
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.formats import arrays, folder, hdf5, matlab, mrc, scanners, table, zeiss
from napari_doublemodel.read.formats.others import refusal
from napari_doublemodel.read.frames import with_frame
from napari_doublemodel.read.text import require_content
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

Reader = Callable[[Path, Wishes], RawScan]


def _read_text(path: Path, wishes: Wishes) -> RawScan:
    metadata = path.suffix.lower() != ".txt" or scanners.is_scanner_file(path) or not table.looks_like_one(path)
    return (folder.read_with_metadata if metadata else table.read)(path, wishes)


READERS: dict[str, Reader] = {
    ".mat": matlab.read,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nxs", ".nx"), hdf5.read),
    **dict.fromkeys(scanners.SUFFIXES, _read_text),
    **dict.fromkeys((".csv", ".tsv", ".dat"), table.read),
    **dict.fromkeys((".mrc", ".mrcs", ".st", ".ali"), mrc.read),
    ".txrm": zeiss.read,
    **dict.fromkeys((".tif", ".tiff"), arrays.read_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), arrays.read_png_or_jpeg),
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz,
}


def read_scan(path: Path, wishes: Wishes) -> RawScan:
    """Read a scan's metadata with the reader for its suffix. The data stay on disk where the format allows."""
    reader = folder.read if path.is_dir() else READERS.get(path.suffix.lower())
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
