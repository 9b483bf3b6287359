"""A batch: list the scans, do each that is missing, and write the summary."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress
from napari_doublemodel.batch.one import Task
from napari_doublemodel.batch.record import CONTACT_SHEET, SUMMARY, BatchRecord, Entry
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import open_raw, typed_files
from napari_doublemodel.read.frames import SeveralFramesError
from napari_doublemodel.save.suffixes import require_suffix
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.volume.cluster import Scheduler, scheduler_for, wait_for
from napari_doublemodel.volume.options import VolumeOptions


@dataclass(frozen=True)
class Batch:
    """What was asked for."""

    scans: Sequence[Path]
    out: Path
    options: ScanOptions
    settings: Settings
    extent: VolumeOptions
    """Its scheduler serves single slices too."""
    volumes: bool = False
    same_alpha: bool = False
    overwrite: bool = False


@dataclass(frozen=True)
class Finished(Event):
    """One scan has ended, well or badly."""

    entry: Entry


def _frames_of(path: Path, options: ScanOptions) -> Iterator[int | None]:
    # A scan that cannot be opened fails in its turn, and says why.
    with suppress(Exception):
        try:
            open_raw(path, options)
        except SeveralFramesError as several:
            yield from range(several.n_frames)
            return
    yield None


def _open_record(batch: Batch, options: ScanOptions) -> BatchRecord:
    require_suffix(batch.out, (), "a folder of results")
    if not batch.scans:
        raise InputError("There are no scans in the batch. Add some first.")
    if batch.same_alpha and batch.volumes and batch.extent.per_slice:
        raise InputError(
            "One alpha for all (--same-alpha) and one for each slice (--per-slice) cannot be used together. "
            "Choose one of them."
        )
    request = {
        **options.model_dump(exclude_defaults=True),
        **batch.settings.model_dump(exclude_defaults=True),
        **batch.extent.model_dump(exclude_defaults=True, exclude={"scheduler", "patience_s"}),
        "volume": batch.volumes,
        "same_alpha": batch.same_alpha,
    }
    return BatchRecord(batch.out, request, overwrite=batch.overwrite)


def _here(task: Task, progress: Progress) -> Job[Entry]:
    job = task.job()
    with closing(job):
        while True:
            try:
                next(job)
            except StopIteration as end:
                entry: Entry = end.value
                return entry
            yield progress


class _Runner:
    """Does the entries in order. On a cluster, all those whose settings are known are under way at once."""

    def __init__(self, batch: Batch, options: ScanOptions, record: BatchRecord, cluster: Scheduler | None) -> None:
        self._batch = batch
        self._options = options
        self._record = record
        self._cluster = cluster

    def _task(self, entry: Entry) -> Task:
        batch = self._batch
        shared = self._record.shared
        is_the_first = shared.get("folder") == entry.folder
        settings = batch.settings if is_the_first else batch.settings.replace(**shared.get("settings", {}))
        return Task(entry, batch.out, self._options, settings, batch.extent if batch.volumes else None)

    def _share(self, entry: Entry) -> None:
        if self._batch.same_alpha and not self._record.shared and entry.has_result:
            settings = {"alpha": entry.alpha, "size": entry.size, "pixel_size_mm": entry.pixel_size}
            self._record.shared = {"folder": entry.folder, "settings": settings}

    def run(self, entries: Sequence[Entry]) -> Job[None]:
        submitted = {}
        executor = None if self._cluster is None else self._cluster.client.get_executor(pure=False)
        for index, entry in enumerate(entries):
            progress = Progress(f"Scan {index + 1} of {len(entries)}: {entry.name}", index / len(entries))
            yield progress
            if self._cluster is None or executor is None:
                done = yield from _here(self._task(entry), progress)
            else:
                must_wait = self._batch.same_alpha and not self._record.shared
                for each in [entry] if must_wait else entries[index:]:
                    if each.folder not in submitted:
                        submitted[each.folder] = executor.submit(Task.run, self._task(each))
                future = submitted[entry.folder]
                yield from wait_for(future, self._cluster, partial(replace, progress))
                try:
                    done = future.result()
                except Exception as error:  # its worker died
                    done = self._task(entry).failed(error)
            self._share(done)
            self._record.update(done)
            yield Finished(done)


def batch_job(batch: Batch) -> Job[list[Entry]]:
    """Returns an entry for each scan. The summary is written even if the work is stopped."""
    from napari_doublemodel.batch.report import write_contact_sheet, write_summary

    batch = replace(batch, out=batch.out.expanduser().absolute())
    options = batch.options.replace(**typed_files(batch.options))
    record = _open_record(batch, options)
    entries = []
    for path in dict.fromkeys(each.expanduser().absolute() for each in batch.scans):
        yield Progress(f"Looking at {path.name}")
        entries += [record.entry_for(path, frame) for frame in _frames_of(path, options)]

    with ExitStack() as stack:
        # Each volume spreads its own slabs over the cluster.
        on_cluster = batch.extent.scheduler is not None
        cluster = stack.enter_context(scheduler_for(batch.extent, 1)) if on_cluster else None
        record.save()
        try:
            yield from _Runner(batch, options, record, None if batch.volumes else cluster).run(entries)
        finally:
            write_summary(list(record.entries.values()), batch.out / SUMMARY)
            record.claim(SUMMARY)
    yield Progress("Drawing the overview of all the results", 1.0)
    there = [each for each in record.entries.values() if not each.has_result or (batch.out / each.folder).exists()]
    write_contact_sheet(there, batch.out / CONTACT_SHEET, same_contrast=batch.same_alpha)
    record.claim(CONTACT_SHEET)
    return [record.entries[entry.source, entry.frame] for entry in entries]


def describe_batch(entries: Sequence[Entry], out: Path) -> str:
    """How it went, in a sentence or two."""
    wrong = [f"{entry.name} ({entry.status})" for entry in entries if entry.went_wrong]
    message = f"{sum(entry.has_result for entry in entries)} of {len(entries)} scans are finished, in {out}."
    return f"{message} Look at {', '.join(wrong)}." if wrong else message
