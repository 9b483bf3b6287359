"""One scan of a batch. Whatever goes wrong with it ends up in its entry."""

from dataclasses import dataclass, replace
from pathlib import Path

from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.batch.record import FAILED, Entry
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Status
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import load_scan, open_raw
from napari_doublemodel.save.folders import check_folder
from napari_doublemodel.save.run import RUN_FILES, load_run, save_run
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.checksums import stamp_of
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.reconstruct import fill_volume
from napari_doublemodel.volume.store import Store


@dataclass(frozen=True)
class Task:
    """It can be sent to a worker."""

    entry: Entry
    out: Path
    options: ScanOptions
    settings: Settings
    volume: VolumeOptions | None

    @property
    def _folder(self) -> Path:
        return self.out / self.entry.folder

    def _is_whole(self) -> bool:
        if self.volume is not None:
            store = Store(self._folder)
            return store.exists() and len(store.markers()) == store.array().shape[0]
        try:
            load_run(self._folder)
        except (InputError, OSError):
            return False
        return True

    def _slice(self, raw: RawScan, options: ScanOptions) -> Job[Entry]:
        check_folder(self._folder, RUN_FILES, overwrite=True)
        scan = yield from load_scan(raw, options, self.settings)
        result = yield from Loop().run(scan, self.settings)
        save_run(result, self._folder, overwrite=True)
        return replace(
            self.entry,
            status=str(result.status),
            alpha=result.alpha,
            similarity=result.ssim,
            size=len(result.reconstruction),
            pixel_size=result.pixel_size_mm,
            findings=[finding.code for finding in result.findings],
            message=" ".join(result.warnings),
        )

    def _volume(self, raw: RawScan, options: ScanOptions, extent: VolumeOptions) -> Job[Entry]:
        done = yield from fill_volume(raw, options, self.settings, extent, self._folder)
        store = Store(done.path)
        probes = sorted(store.record().probes, key=lambda probe: probe.alpha)
        status = str(Status.CONVERGED if probes else Status.FIXED)
        if not done.target_met:
            status = probes[len(probes) // 2].status
        return replace(
            self.entry,
            status=FAILED if done.failed else status,
            alpha=done.alpha,
            similarity=probes[len(probes) // 2].ssim if probes else None,
            size=store.grid().size,
            pixel_size=store.grid().pixel_mm,
            findings=[finding.code for finding in done.findings],
            message=" ".join(done.warnings),
        )

    def job(self) -> Job[Entry]:
        """Reconstruct the scan, unless its result is there and the scan has not changed since."""
        entry = self.entry
        options = self.options if entry.frame is None else self.options.replace(frame=entry.frame)
        try:
            is_done = entry.has_result and self._is_whole()
            if is_done and not Path(entry.source).exists():
                return entry
            raw = open_raw(entry.source, options)
            stamp = stamp_of(raw.data)
            if is_done and stamp == entry.stamp:
                return entry
            work = self._slice(raw, options) if self.volume is None else self._volume(raw, options, self.volume)
            return replace((yield from work), stamp=stamp)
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
