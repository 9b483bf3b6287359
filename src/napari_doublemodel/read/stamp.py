"""A scan's *stamp*: it changes whenever anything that was read for the scan changes.

What is in memory, such as the geometry from a scanner's file, counts by its values. What stays on disk counts by the
state of its files. So a reader need not say which files it has looked at.
"""

import hashlib
import zlib
from dataclasses import fields

import numpy as np

from napari_doublemodel.read.lazy import files_of
from napari_doublemodel.scan.raw import RawScan

_ONLY_DESCRIBE = ("name", "path", "notes", "found")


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
    try:
        marks = {each.name: _mark(getattr(raw, each.name)) for each in fields(raw) if each.name not in _ONLY_DESCRIBE}
    except OSError:
        return None
    return hashlib.sha256(repr(marks).encode()).hexdigest()


def is_unchanged(stamp: str | None, earlier: str | None) -> bool:
    """Whether two stamps prove that a scan is the same."""
    return stamp is not None and stamp == earlier
