"""A file that stands alone carries its own checksum, the *seal*. It shows that the file is ours, and is unedited.

The writer puts `BLANK_SEAL` into the file's metadata. Its zeros are then replaced by the checksum of all the rest.
"""

import hashlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_doublemodel.save.atomic import move, new_file, unused_beside

MARK = "Written by napari-doublemodel"
_BEFORE_CHECKSUM = f"{MARK}, checksum ".encode()
_DIGITS = 32
BLANK_SEAL = _BEFORE_CHECKSUM.decode() + "0" * _DIGITS

# Metadata come at a file's start or at its end.
_END_BYTES = 2**16
_PNG_CRC_BYTES = 4


def _find(path: Path, text: bytes) -> int | None:
    """Where in the file the text ends."""
    with path.open("rb") as file:
        for start in (0, max(0, path.stat().st_size - _END_BYTES)):
            file.seek(start)
            if (place := file.read(_END_BYTES).find(text)) >= 0:
                return start + place + len(text)
    return None


def _is_png(path: Path) -> bool:
    return path.suffix.lower() == ".png"


def _checksum(path: Path, place: int) -> bytes:
    """Of all but the seal's digits at `place`. A PNG follows each text with a checksum of its own."""
    with path.open("rb") as file:
        so_far = hashlib.sha256(file.read(place))
        file.seek(place + _DIGITS + (_PNG_CRC_BYTES if _is_png(path) else 0))
        return hashlib.file_digest(file, lambda: so_far).hexdigest()[:_DIGITS].encode()


def _seal(path: Path) -> None:
    place = _find(path, _BEFORE_CHECKSUM)
    assert place is not None
    digits = _checksum(path, place)
    with path.open("r+b") as file:
        before = file.read(place) if _is_png(path) else b""
        file.seek(place)
        file.write(digits)
        if before:
            file.write(zlib.crc32(before[before.rindex(b"tEXt") :] + digits).to_bytes(_PNG_CRC_BYTES))


def is_sealed(path: Path) -> bool:
    """Whether a file is exactly as we wrote it."""
    if (place := _find(path, _BEFORE_CHECKSUM)) is None:
        return False
    with path.open("rb") as file:
        file.seek(place)
        return file.read(_DIGITS) == _checksum(path, place)


def is_from_before_seals(path: Path) -> bool:
    """Whether a file has the mark of an earlier release, which does not show whether it has been edited."""
    return path.is_file() and _find(path, MARK.encode()) is not None and _find(path, _BEFORE_CHECKSUM) is None


def is_marked(path: Path) -> bool:
    """Whether `sealed_file` can take this file's place without a loss."""
    return is_sealed(path) or is_from_before_seals(path)


@contextmanager
def sealed_file(path: Path, *, keep_old: bool = False) -> Iterator[Path]:
    """Like `new_file`, for a file that is given the `BLANK_SEAL`. With `keep_old`, the old one gets a free name."""
    with new_file(path) as draft:
        yield draft
        _seal(draft)
        if keep_old:
            move(path, unused_beside(path), shown_as=path)
