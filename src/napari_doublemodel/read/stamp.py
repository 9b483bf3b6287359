"""A scan's *stamp*: it changes whenever anything that was read for the scan changes.

What is in memory, such as the geometry from a scanner's file, counts by its values. What stays on disk counts by the
state of its files. So a reader need not say which files it has looked at.
"""

import hashlib
import zlib
from dataclasses import fields

import numpy as np

from napari_doublemodel.read.lazy import files_of
from napari_doublemodel.read.series import images_in
from napari_doublemodel.scan.raw import RawScan

_ONLY_DESCRIBE = ("name", "path", "notes", "found", "is_corrected", "stack_heights")
# These count only where a scan has them, so that the stamps of earlier releases still hold.
_ONLY_IF_SET = ("top_mm", "parts", "energy_kev", "propagation_mm")


def _mark(value: object) -> object:
    """What stands for one value in the stamp. Raises OSError where that is not known."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, [zlib.crc32(part.tobytes()) for part in np.atleast_2d(value)]
    if not hasattr(value, "shape") or isinstance(value, np.generic):
        return value
    states = [path.stat() for path in files_of(value)]
    if not states:
        raise FileNotFoundError
    return value.shape, [(each.st_size, each.st_mtime_ns, each.st_ctime_ns, each.st_ino) for each in states]


def stamp_of(raw: RawScan) -> str | None:
    """Of a scan with its typed files. It is None where that cannot be told, which must count as changed."""
    if raw.prepared is not None:
        return None
    values = {each.name: getattr(raw, each.name) for each in fields(raw) if each.name not in _ONLY_DESCRIBE}
    try:
        marks = {name: _mark(value) for name, value in values.items() if name not in _ONLY_IF_SET or value}
        if raw.parts:  # the images of the other parts are not among its data
            marks["folder"] = [(each.name, each.stat().st_mtime_ns) for each in images_in(raw.parts[0].parent)]
    except OSError:
        return None
    return hashlib.sha256(repr(marks).encode()).hexdigest()


def is_unchanged(stamp: str | None, earlier: str | None) -> bool:
    """Whether two stamps prove that a scan is the same."""
    return stamp is not None and stamp == earlier
