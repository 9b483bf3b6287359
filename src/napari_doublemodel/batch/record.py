"""What a batch keeps in its folder, so that repeating it does only what is missing."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.records import MISSED
from napari_doublemodel.save.atomic import new_file, read_json, rewrite_json, write_json
from napari_doublemodel.save.ownership import check_writable, digest, own_files, refuse_foreign
from napari_doublemodel.scan.records import known_fields

RECORD = "batch.json"
SUMMARY = "summary.csv"
CONTACT_SHEET = "contact-sheet.png"
EXPORTED = "exported"
MEASURED = "measured"
FAILED = "failed"
WAITING = "waiting"
WHERE_TO_WORK = ("scheduler", "patience_s")
"""The options that change no result."""

_LOCK = ".batch.lock"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Entry:
    """One scan of a batch, and how it went."""

    source: str
    frame: int | None = None
    folder: str = ""
    """The name of its result, within the batch's folder."""
    status: str = WAITING
    alpha: float | None = None
    similarity: float | None = None
    size: int | None = None
    pixel_size: float | None = None
    findings: list[str] = field(default_factory=list)
    message: str = ""
    stamp: str | None = None
    """That of the scan when the result was made. See `read.stamp`."""
    made_with: str | None = None
    """A checksum of the settings that it was made with."""
    exported: str | None = None
    """A checksum of the result that was exported last, and of how."""
    export_error: str = ""
    measured: str | None = None
    """A checksum of the result that was measured."""
    porosity_percent: dict[str, float] | None = None
    of_porosity: str = ""
    """What is to be known of it, or why there is none."""

    @property
    def name(self) -> str:
        """As the user knows it."""
        return Path(self.source).name + ("" if self.frame is None else f" frame {self.frame}")

    @property
    def remarks(self) -> str:
        """All that went wrong, or is to be known."""
        unmeasured = "" if self.porosity_percent else self.of_porosity
        return " ".join(filter(None, [self.message, self.export_error, unmeasured]))

    @property
    def has_result(self) -> bool:
        """It may still have missed its target."""
        return self.status not in (FAILED, WAITING)

    @property
    def went_wrong(self) -> bool:
        """Whether it makes the exit status 3."""
        return self.status in (FAILED, *MISSED) or bool(self.export_error)


@contextmanager
def only_batch_in(out: Path) -> Iterator[None]:
    """Refuse a folder that another batch is writing. The system frees the lock even if the process is killed."""
    check_writable(out)
    existed = out.exists()
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / _LOCK, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another batch is writing {out}. Let that one finish, or choose another folder.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            (out / _LOCK).unlink()
        lock.release()
        if not existed:
            with suppress(OSError):
                out.rmdir()


def holds_a_batch(folder: Path) -> bool:
    """Whether a folder is that of a batch's results."""
    return folder.is_dir() and bool(own_files(folder, RECORD))


class BatchRecord:
    """batch.json. It refuses a folder that holds a batch with other settings."""

    def __init__(self, out: Path, request: dict[str, Any], *, overwrite: bool) -> None:
        self.out = out
        self._request = json.loads(json.dumps(request))
        self.entries: dict[tuple[str, int | None], Entry] = {}
        self.shared: dict[str, Any] = {}
        """With the same alpha for all: the settings that the first scan fixed."""
        self._digests: dict[str, str] = {}
        if not os.path.lexists(out / RECORD):
            return
        if not (ours := own_files(out, RECORD)):
            raise refuse_foreign(out / RECORD)
        self._digests = {name: digest(out / name) for name in ours - {RECORD}}
        saved = read_json(out / RECORD, "a batch's record", _FORMAT_VERSION)
        entries = [Entry(**known_fields(Entry, each)) for each in saved["entries"]]
        self._digests |= {name: each for name, each in saved.get("coming", {}).items() if self._has(name, each)}
        before = saved["request"]
        differing = [name for name in {**before, **request} if before.get(name) != self._request.get(name)]
        if differing and not overwrite and any(entry.has_result for entry in entries):
            raise InputError(
                f"{out} holds a batch with other settings (these differ: {', '.join(differing)}). Use the "
                "same ones to go on with it, choose another folder, or replace it (--overwrite)."
            )
        if "volume" in differing:  # a volume cannot take a run's folder, nor a run a volume's
            entries = []
        if differing:
            entries = [replace(entry, made_with=entry.made_with or "other settings") for entry in entries]
        else:
            self.shared = saved["shared"]
        self.entries = {(entry.source, entry.frame): entry for entry in entries}

    def _has(self, name: str, checksum: str) -> bool:
        return name in (SUMMARY, CONTACT_SHEET) and (self.out / name).is_file() and digest(self.out / name) == checksum

    def require_ours(self, name: str, is_ours: Callable[[Path], bool]) -> None:
        """Refuse a file under one of our names, unless the record lists it as it is, or `is_ours` knows it."""
        path = self.out / name
        if os.path.lexists(path) and name not in self._digests and not (path.is_file() and is_ours(path)):
            raise refuse_foreign(path)

    def is_own(self, path: Path) -> bool:
        """Whether a file or a folder is one that this batch writes."""
        names = {
            RECORD,
            SUMMARY,
            CONTACT_SHEET,
            EXPORTED,
            MEASURED,
            _LOCK,
            *(entry.folder for entry in self.entries.values()),
        }
        return path.resolve() == self.out.resolve() or (
            path.parent.resolve() == self.out.resolve() and path.name in names
        )

    def entry_for(self, source: Path, frame: int | None) -> Entry:
        """The earlier one for this scan, or a new one with a folder that nothing else has."""
        if (key := (str(source), frame)) in self.entries:
            return self.entries[key]
        stem = (source.name if source.is_dir() else source.stem).strip(". ") or "scan"
        if frame is not None:
            stem += f"-frame-{frame:03}"
        suffix = ".zarr" if self._request["volume"] else ""
        # Windows and macOS take two names for one if they differ only in their case.
        taken = {EXPORTED, MEASURED, *(entry.folder.casefold() for entry in self.entries.values())}
        names = (f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
        folder = next(name for name in names if name.casefold() not in taken and not os.path.lexists(self.out / name))
        self.entries[key] = Entry(str(source), frame, folder)
        return self.entries[key]

    def update(self, entry: Entry) -> None:
        """Keep how a scan went."""
        self.entries[entry.source, entry.frame] = entry
        self.save()

    def save(self, coming: dict[str, str] | None = None) -> None:
        """Write batch.json. `coming` has the checksum of a file that is about to take its place."""
        record = {
            "format_version": _FORMAT_VERSION,
            "software": f"napari-doublemodel {version('napari-doublemodel')}",
            "request": self._request,
            "shared": self.shared,
            "entries": [asdict(entry) for entry in self.entries.values()],
            "files": self._digests,
            "coming": coming or {},
        }
        (rewrite_json if (self.out / RECORD).exists() else write_json)(self.out / RECORD, record)

    def write(self, name: str, content: bytes) -> None:
        """Write a file of the batch. It is recorded first, so that it is known as ours wherever the work is cut off."""
        checksum = hashlib.sha256(content).hexdigest()
        self.save({name: checksum})
        with new_file(self.out / name) as draft:
            draft.write_bytes(content)
        self._digests[name] = checksum
        self.save()
