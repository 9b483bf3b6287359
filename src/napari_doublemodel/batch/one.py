"""One scan of a batch. Whatever goes wrong with it ends up in its entry."""

import hashlib
import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from napari_doublemodel.base.errors import CannotResumeError, InputError, explain
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.batch.afterwards import Afterwards
from napari_doublemodel.batch.record import FAILED, WAITING, WHERE_TO_WORK, Entry
from napari_doublemodel.batch.rows import as_on_disk
from napari_doublemodel.batch.sharing import sharing_warnings
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import load_scan, open_raw, with_typed_files
from napari_doublemodel.read.stamp import is_unchanged, stamp_of
from napari_doublemodel.save.atomic import move
from napari_doublemodel.save.drafts import draft_beside
from napari_doublemodel.save.folders import check_folder
from napari_doublemodel.save.run import RUN_FILES, save_run
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.outcome import Volume
from napari_doublemodel.volume.reconstruct import fill_volume
from napari_doublemodel.volume.stacked import waiting_parts
from napari_doublemodel.volume.store import Store

_NOT_CHECKED = "The scan is no longer there, so it is not known whether this result is still current."


@dataclass(frozen=True)
class Task:
    """It can be sent to a worker."""

    entry: Entry
    out: Path
    options: ScanOptions
    asked: Settings
    settings: Settings
    """Those that were asked for, with any alpha and grid that all the scans share."""
    volume: VolumeOptions | None
    overwrite: bool
    afterwards: Afterwards

    @property
    def _folder(self) -> Path:
        return self.out / self.entry.folder

    @property
    def made_with(self) -> str:
        """A checksum of all the settings."""
        extent = self.volume and self.volume.model_dump(exclude_defaults=True, exclude=set(WHERE_TO_WORK))
        values = [
            self.options.model_dump(exclude_defaults=True),
            self.settings.model_dump(exclude_defaults=True),
            extent,
        ]
        return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()

    def _slice(self, raw: RawScan, options: ScanOptions) -> Job[Entry]:
        check_folder(self._folder, RUN_FILES, overwrite=True)
        scan = yield from load_scan(raw, options, self.settings)
        result = yield from Loop().run(scan, self.settings)
        if self.settings != self.asked:
            more = yield from sharing_warnings(scan, self.asked, self.settings)
            result = replace(result, warnings=(*result.warnings, *more))
        save_run(result, self._folder, overwrite=True)
        return self._on_disk()

    def _replace_volume(self, raw: RawScan, options: ScanOptions, extent: VolumeOptions) -> Job[Volume]:
        """The old one stays until the new one is whole."""
        Store(self._folder).require_only_ours()
        draft = draft_beside(self._folder)
        old = draft_beside(self._folder)
        try:
            done = yield from fill_volume(raw, options, self.settings, extent, draft)
            move(self._folder, old, shown_as=self._folder)
            move(draft, self._folder, shown_as=self._folder)
        finally:
            for each in (draft, waiting_parts(draft)):
                shutil.rmtree(each, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)
        return done

    def _volume(self, raw: RawScan, options: ScanOptions, extent: VolumeOptions) -> Job[Entry]:
        store = Store(self._folder)
        try:
            done = yield from fill_volume(raw, options, self.settings, extent, self._folder)
        except CannotResumeError as error:
            if not self.overwrite:
                raise InputError(f"{error.args[0]} Replace it (--overwrite), or choose another folder.") from None
            done = yield from self._replace_volume(raw, options, extent)
        if done.failed:
            return self.failed(InputError(" ".join(done.warnings)))
        warnings = list(done.warnings)
        if self.settings != self.asked:
            record = store.record()
            one_row = options.replace(row=record.preparation.row, mode=record.request.get("mode"))
            scan = yield from load_scan(raw, one_row, self.settings)
            warnings += yield from sharing_warnings(scan, self.asked, self.settings)
        store.update(warnings=list(dict.fromkeys(warnings)))
        return self._on_disk()

    def _on_disk(self) -> Entry:
        return as_on_disk(replace(self.entry, status=WAITING, export_error=""), self.out)

    def job(self) -> Job[Entry]:
        """All that is to be done with the scan."""
        entry = yield from self._result()
        return (yield from self.afterwards.job(entry, self.out)) if entry.has_result else entry

    def _result(self) -> Job[Entry]:
        """Reconstruct the scan, unless its result is there, and neither the scan nor the settings have changed."""
        options = self.options if self.entry.frame is None else self.options.replace(frame=self.entry.frame)
        try:
            entry = self._on_disk()
            is_done = entry.has_result and entry.made_with in (None, self.made_with) and not self.overwrite
            if is_done and not Path(entry.source).exists():
                return replace(entry, message=f"{entry.message} {_NOT_CHECKED}".strip())
            raw = open_raw(entry.source, options)
            stamp = stamp_of(with_typed_files(raw, options))
            if is_done and is_unchanged(stamp, entry.stamp):
                return entry
            work = self._slice(raw, options) if self.volume is None else self._volume(raw, options, self.volume)
            return replace((yield from work), stamp=stamp, made_with=self.made_with)
        except Exception as error:  # one scan must not cost the others
            return self.failed(error)

    def failed(self, error: BaseException) -> Entry:
        """The entry with this error."""
        return Entry(self.entry.source, self.entry.frame, self.entry.folder, FAILED, message=explain(error))

    def run(self) -> Entry:
        """The job, on a worker."""
        if not self.out.is_dir():
            return self.failed(InputError(f"A Dask worker cannot see {self.out}. Use a file system that all share."))
        return finish(self.job())
