"""What a batch keeps in its folder, so that repeating it does only what is missing."""

import json
import os
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.records import MISSED
from napari_doublemodel.save.atomic import read_json, rewrite_json, write_json
from napari_doublemodel.save.ownership import check_writable, digest, own_files, refuse_foreign
from napari_doublemodel.scan.records import known_fields

RECORD = "batch.json"
SUMMARY = "summary.csv"
CONTACT_SHEET = "contact-sheet.png"
FAILED = "failed"
WAITING = "waiting"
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
    """It changes whenever one of the scan's files is touched."""

    @property
    def name(self) -> str:
        """As the user knows it."""
        return Path(self.source).name + ("" if self.frame is None else f" frame {self.frame}")

    @property
    def has_result(self) -> bool:
        """It may still have missed its target."""
        return self.status not in (FAILED, WAITING)

    @property
    def went_wrong(self) -> bool:
        """Whether it makes the exit status 3."""
        return self.status in (FAILED, *MISSED)


class BatchRecord:
    """batch.json. It refuses a folder that holds another batch, or files of the user's under our names."""

    def __init__(self, out: Path, request: dict[str, Any], *, overwrite: bool) -> None:
        self.out = out
        self._request = json.loads(json.dumps(request))
        self.entries: dict[tuple[str, int | None], Entry] = {}
        self.shared: dict[str, Any] = {}
        """With the same alpha for all: the settings that the first scan fixed."""
        check_writable(out)
        ours = own_files(out, RECORD)
        for name in (RECORD, SUMMARY, CONTACT_SHEET):
            if os.path.lexists(out / name) and name not in ours:
                raise refuse_foreign(out / name)
        self._digests = {name: digest(out / name) for name in ours - {RECORD}}
        if not ours:
            return
        saved = read_json(out / RECORD, "a batch's record", _FORMAT_VERSION)
        entries = [Entry(**known_fields(Entry, each)) for each in saved["entries"]]
        before = saved["request"]
        differing = [name for name in {**before, **request} if before.get(name) != self._request.get(name)]
        if differing and not overwrite and any(entry.has_result for entry in entries):
            raise InputError(
                f"{out} holds a batch with other settings (these differ: {', '.join(differing)}). Use the "
                "same ones to go on with it, choose another folder, or replace it (--overwrite)."
            )
        if differing or overwrite:
            entries = [Entry(entry.source, entry.frame, entry.folder) for entry in entries]
        else:
            self.shared = saved["shared"]
        self.entries = {(entry.source, entry.frame): entry for entry in entries}

    def entry_for(self, source: Path, frame: int | None) -> Entry:
        """The earlier one for this scan, or a new one with a folder that nothing else has."""
        if (key := (str(source), frame)) in self.entries:
            return self.entries[key]
        stem = (source.name if source.is_dir() else source.stem).strip(". ") or "scan"
        if frame is not None:
            stem += f"-frame-{frame:03}"
        suffix = ".zarr" if self._request["volume"] else ""
        # Windows and macOS take two names for one if they differ only in their case.
        taken = {entry.folder.casefold() for entry in self.entries.values()}
        names = (f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
        folder = next(name for name in names if name.casefold() not in taken and not os.path.lexists(self.out / name))
        self.entries[key] = Entry(str(source), frame, folder)
        return self.entries[key]

    def update(self, entry: Entry) -> None:
        """Keep how a scan went."""
        self.entries[entry.source, entry.frame] = entry
        self.save()

    def save(self) -> None:
        """Write batch.json."""
        self.out.mkdir(parents=True, exist_ok=True)
        record = {
            "format_version": _FORMAT_VERSION,
            "software": f"napari-doublemodel {version('napari-doublemodel')}",
            "request": self._request,
            "shared": self.shared,
            "entries": [asdict(entry) for entry in self.entries.values()],
            "files": self._digests,
        }
        (rewrite_json if (self.out / RECORD).exists() else write_json)(self.out / RECORD, record)

    def claim(self, name: str) -> None:
        """Record a file that has just been written as ours."""
        self._digests[name] = digest(self.out / name)
        self.save()
