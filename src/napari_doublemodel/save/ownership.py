"""We replace only what we wrote ourselves, and never what a result was made from."""

import errno
import hashlib
import json
import os
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.save.drafts import remove_dead_drafts
from napari_doublemodel.scan.older import listed_files

_NAME = "napari-doublemodel"
# From this length on, Windows may say that a path does not exist, unless long paths have been turned on.
_WINDOWS_DIRECTORY_CHARS = 248


def digest(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _record(path: Path) -> dict[str, object]:
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "format_version" in record else {}


def own_files(folder: Path, name: str) -> set[str]:
    """The files that a record of ours lists and that nobody has changed since, and the record itself."""
    record = _record(folder / name)
    if not (str(record.get("software")).startswith(_NAME) or {"methods", "sweep", "tau"} <= set(record)):
        return set()
    listed = listed_files(record, name)
    plain = {key: value for key, value in listed.items() if Path(key).name == key and _is_plain_file(folder / key)}
    return {name, *(key for key, value in plain.items() if value in (None, digest(folder / key)))}


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def is_source(path: Path, sources: Iterable[str | Path]) -> bool:
    """Whether the file is one of the sources, under any name or link."""
    return path.exists() and any(Path(source).exists() and path.samefile(source) for source in sources)


def check_writable(folder: Path, longest: int = 54) -> None:
    """By trying, since permissions do not tell on Windows or a share. `longest` counts the characters to come.

    The room that the drafts of killed runs take is freed first.
    """
    folder = Path(os.path.abspath(folder))  # noqa: PTH100  (`resolve` would follow links)
    remove_dead_drafts(folder)
    remove_dead_drafts(folder.parent)
    missing = list(takewhile(lambda path: not os.path.lexists(path), (folder, *folder.parents)))
    probe = folder / f".{uuid.uuid4().hex[:8]}".ljust(longest, "x")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            probe.write_bytes(b"x")
        except FileNotFoundError:  # another run has just made the same trial, and removed the folder again
            folder.mkdir(parents=True, exist_ok=True)
            probe.write_bytes(b"x")
    except OSError as error:
        too_long = error.errno == errno.ENAMETOOLONG or (
            len(str(probe)) >= _WINDOWS_DIRECTORY_CHARS and isinstance(error, FileNotFoundError)
        )
        if too_long:
            raise InputError(
                f"The path {folder} is too long for the files that go in it. Choose a shorter one."
            ) from None
        raise InputError(
            f"{folder} is not a folder that can be written to ({error.strerror}). Choose another."
        ) from None
    finally:
        for remove in (probe.unlink, *(path.rmdir for path in missing)):
            with suppress(OSError):
                remove()


def refuse_source(path: Path) -> InputError:
    """The error for an output that is one of the inputs."""
    return InputError(f"{path} is the source of this result, and is never replaced. Write somewhere else.")


def refuse_foreign(path: Path) -> InputError:
    """The error for an output that is not ours to replace."""
    return InputError(
        f"{path} was not written by this program, or has been changed since, so it is never replaced. "
        "Write somewhere else, or move it away."
    )


def check_file(
    path: Path, is_ours: Callable[[Path], bool], sources: Iterable[str | Path] = (), *, overwrite: bool
) -> None:
    """Refuse a single output that would cost the user a file."""
    check_writable(path.parent, max(len(path.name), 36))
    if not os.path.lexists(path):
        return
    if is_source(path, sources):
        raise refuse_source(path)
    if not (_is_plain_file(path) and is_ours(path)):
        raise refuse_foreign(path)
    if not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")


def is_geometry(path: Path) -> bool:
    """Whether a file is a saved geometry."""
    return set(_record(path)) == {"format_version", "scan_options"}
