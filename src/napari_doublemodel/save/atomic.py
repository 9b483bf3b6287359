"""Writing so that a crash or a full disk never leaves half a result, nor costs an old one."""

import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.text import decode


def _beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{uuid.uuid4().hex[:8]}.partial{path.suffix}")


def flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` once the block has succeeded."""
    draft = _beside(path)
    try:
        yield draft
        flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_folder(folder: Path, names: Collection[str], overwrite: bool) -> None:
    """Refuse a folder that cannot take these files, or already has one of them."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not a folder that can be written to. Choose another.")
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder, or pass --overwrite.")


@contextmanager
def new_files(folder: Path, names: Collection[str], overwrite: bool) -> Iterator[Path]:
    """A temporary folder whose files replace `names` in `folder`. Other files there are left alone.

    The last name marks the set as whole: it is the first to go and the last to arrive.
    """
    check_folder(folder, names, overwrite)
    existed = folder.exists()
    draft = _beside(folder / "x" if existed else folder)
    draft.mkdir()
    try:
        yield draft
        for path in draft.iterdir():
            flush(path)
        if not existed:
            draft.rename(folder)
            return
        (folder / list(names)[-1]).unlink(missing_ok=True)
        for name in names:
            if (draft / name).exists():
                (draft / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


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
