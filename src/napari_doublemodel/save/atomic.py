"""Writing so that a crash or a full disk never leaves half a result, nor costs an old one."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from napari_doublemodel.base.errors import InputError, InUseError
from napari_doublemodel.read.text import decode
from napari_doublemodel.save.drafts import draft_beside

T = TypeVar("T")
_PAUSES_S = (0.01, 0.03, 0.1, 0.2, 0.4, 0.8)


def unused_beside(path: Path) -> Path:
    """The first free name such as "folder-2" or "file-2.tif"."""
    path = path.resolve()
    stem, suffix = (path.stem, path.suffix) if path.is_file() else (path.name, "")
    return next(free for k in count(2) if not os.path.lexists(free := path.with_name(f"{stem}-{k}{suffix}")))


def flush(path: Path) -> None:
    """Wait until a file is on the disk."""
    with with_retries(lambda: path.open("r+b")) as file:
        os.fsync(file.fileno())


def with_retries(action: Callable[[], T]) -> T:
    """On Windows a virus scanner, a sync tool or any reader blocks a file, mostly for a moment only."""
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            return action()
        time.sleep(pause_s)
    return action()


def move(source: Path, target: Path, shown_as: Path) -> None:
    """Rename in one step. If the file is in use, the error names `shown_as`."""
    try:
        with_retries(lambda: source.replace(target))
    except PermissionError:
        raise InUseError(shown_as) from None


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` once the block has succeeded."""
    draft = draft_beside(path)
    try:
        yield draft
        flush(draft)
        move(draft, path, shown_as=path)
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def _text(record: Any) -> str:
    return json.dumps(record, indent=1, allow_nan=False) + "\n"


def write_json(path: Path, record: Any) -> None:
    """Write a record whole or not at all."""
    with new_file(path) as draft:
        draft.write_text(_text(record), encoding="utf-8")


def rewrite_json(path: Path, record: Any) -> None:
    """For a record that others may be reading. A file that cannot be replaced for them can still be written over."""
    try:
        write_json(path, record)
    except InUseError:
        with path.open("r+b") as file:
            file.write(_text(record).encode().ljust(path.stat().st_size))


def read_json(path: Path, what: str, newest: int) -> dict[str, Any]:
    """One of our versioned records."""
    try:
        record = json.loads(decode(path))
    except ValueError as error:
        raise InputError(f"{path.name} is not {what}: it is not valid JSON ({error}). Save it again.") from None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise InputError(f"{path.name} is not {what}: it has no format_version. Choose another file.")
    if record["format_version"] > newest:
        raise InputError(
            f"{path.name} has format version {record['format_version']}. Upgrade napari-doublemodel to open it."
        )
    return record
