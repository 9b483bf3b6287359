"""Writing so that a crash or a full disk never leaves half a result, nor costs an old one."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.text import decode


def beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{uuid.uuid4().hex[:8]}.partial{path.suffix}")


def flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` once the block has succeeded."""
    draft = beside(path)
    try:
        yield draft
        flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, record: Any) -> None:
    with new_file(path) as draft:
        draft.write_text(json.dumps(record, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def read_json(path: Path, what: str, newest: int) -> dict[str, Any]:
    """One of our versioned records."""
    try:
        record = json.loads(decode(path))
    except ValueError as error:
        raise InputError(f"{path.name} is not {what}: it is not whole JSON ({error}). Save it again.") from None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise InputError(f"{path.name} is not {what}: it has no format_version. Choose another file.")
    if record["format_version"] > newest:
        raise InputError(
            f"{path.name} has format version {record['format_version']}. Upgrade napari-doublemodel to open it."
        )
    return record
