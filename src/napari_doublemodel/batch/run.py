"""A batch: list the scans, do each that is missing, and write the summary."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Notice, Progress, reworded
from napari_doublemodel.batch.afterwards import Afterwards
from napari_doublemodel.batch.clock import Clock
from napari_doublemodel.batch.one import Task
from napari_doublemodel.batch.record import (
    CONTACT_SHEET,
    SUMMARY,
    WHERE_TO_WORK,
    BatchRecord,
    Entry,
    holds_a_batch,
    only_batch_in,
)
from napari_doublemodel.batch.rows import as_on_disk
from napari_doublemodel.choose.settings import Settings, for_a_volume
from napari_doublemodel.opening import open_raw, typed_files
from napari_doublemodel.read.frames import SeveralFramesError
from napari_doublemodel.save.suffixes import require_suffix
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.volume.cluster import Scheduler, scheduler_for, wait_for
from napari_doublemodel.volume.options import VolumeOptions

_OTHER_SETTINGS = "This result was made with other settings than the batch now has. Run the batch on this scan too."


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
    afterwards: Afterwards = field(default_factory=Afterwards)


@dataclass(frozen=True)
class Finished(Event):
    """One scan has ended, well or badly."""

    entry: Entry


def frames_of(path: Path, options: ScanOptions) -> Iterator[int | None]:
    """The scans of a series, or one None."""
    # A scan that cannot be opened fails in its turn, and says why.
    with suppress(Exception):
        try:
            open_raw(path, options)
        except SeveralFramesError as several:
            yield from range(several.n_frames)
            return
    yield None


def check_batch(batch: Batch) -> None:
    """Refuse what no scan could be done with."""
    require_suffix(batch.out, (), "a folder of results")
    if not batch.scans:
        raise InputError("There are no scans in the batch. Add some first.")
    if batch.same_alpha and batch.volumes and batch.extent.per_slice:
        raise InputError(
            "One alpha for all (--same-alpha) and one for each slice (--per-slice) cannot be used together. "
            "Choose one of them."
        )


def _open_record(batch: Batch, options: ScanOptions) -> BatchRecord:
    request = {
        **options.model_dump(exclude_defaults=True),
        **batch.settings.model_dump(exclude_defaults=True),
        **batch.extent.model_dump(exclude_defaults=True, exclude=set(WHERE_TO_WORK)),
        "volume": batch.volumes,
        "same_alpha": batch.same_alpha,
    }
    return BatchRecord(batch.out, request, overwrite=batch.overwrite)


class _Runner:
    """Does the entries in order. On a cluster, all those whose settings are known are under way at once."""

    def __init__(self, batch: Batch, options: ScanOptions, record: BatchRecord, cluster: Scheduler | None) -> None:
        self._batch = batch
        self._options = options
        self._record = record
        self._cluster = cluster

    def _is_the_first(self, entry: Entry) -> bool:
        return self._record.shared.get("folder") == entry.folder

    def _task(self, entry: Entry) -> Task:
        batch = self._batch
        shared = {} if self._is_the_first(entry) else self._record.shared.get("settings", {})
        extent = batch.extent if batch.volumes else None
        settings = batch.settings.replace(**shared)
        return Task(
            entry, batch.out, self._options, batch.settings, settings, extent, batch.overwrite, batch.afterwards
        )

    def _share(self, entry: Entry) -> None:
        """The first scan with a result gives its alpha and its grid to the others, again whenever they change."""
        if self._batch.same_alpha and entry.has_result and (not self._record.shared or self._is_the_first(entry)):
            settings: dict[str, object] = {
                "alpha": entry.alpha or None,
                "size": entry.size,
                "pixel_size_mm": entry.pixel_size,
            }
            if self._batch.volumes and (algorithm := for_a_volume(self._batch.settings).algorithm):
                settings["algorithm"] = algorithm  # a size in pixels would no longer imply it
            self._record.shared = {"folder": entry.folder, "settings": settings}

    def rows(self) -> list[Entry]:
        """Every scan that the folder has had, also in earlier commands."""
        rows = []
        for entry in self._record.entries.values():
            row = as_on_disk(entry, self._batch.out)
            if row.has_result and row.made_with not in (None, self._task(row).made_with):
                row = replace(row, message=f"{row.message} {_OTHER_SETTINGS}".strip())
            rows.append(row)
        return rows

    def run(self, entries: Sequence[Entry]) -> Job[None]:
        submitted = {}
        entries = sorted(entries, key=lambda entry: not self._is_the_first(entry))
        executor = None if self._cluster is None else self._cluster.client.get_executor(pure=False)
        clock = Clock(len(entries))
        for index, entry in enumerate(entries):
            progress = partial(clock.progress, entry.name)
            yield progress()
            if self._cluster is None or executor is None:
                done = yield from reworded(self._task(entry).job(), progress)
            else:
                must_wait = self._batch.same_alpha and (not self._record.shared or self._is_the_first(entry))
                for each in [entry] if must_wait else entries[index:]:
                    if each.folder not in submitted:
                        submitted[each.folder] = executor.submit(Task.run, self._task(each))
                future = submitted[entry.folder]
                yield from wait_for(future, self._cluster, progress)
                try:
                    done = future.result()
                except Exception as error:  # its worker died
                    done = self._task(entry).failed(error)
            is_new = (done.stamp, done.made_with) != (entry.stamp, entry.made_with) or self._batch.overwrite
            clock.end_scan(counts=done.has_result and is_new)
            self._share(done)
            self._record.update(done)
            yield Finished(done)


def _list_scans(batch: Batch, options: ScanOptions, record: BatchRecord) -> Job[list[Entry]]:
    entries = []
    for path in dict.fromkeys(each.expanduser().absolute() for each in batch.scans):
        # A wildcard finds the results too.
        if record.is_own(path) or holds_a_batch(path):
            yield Notice(f"{path.name} belongs to the results of a batch, so it is not taken for a scan.")
            continue
        yield Progress(f"Looking at {path.name}")
        entries += [record.entry_for(path, frame) for frame in frames_of(path, options)]
    if not entries:
        raise InputError("There are only results in the batch, and no scans. Give the scans' own files or folders.")
    return entries


def batch_job(batch: Batch) -> Job[list[Entry]]:
    """Returns an entry for each scan. The summary is written even if the work is stopped."""
    from napari_doublemodel.batch.report import contact_sheet, summary

    batch = replace(batch, out=batch.out.expanduser().absolute())
    options = batch.options.replace(**typed_files(batch.options))
    check_batch(batch)
    with only_batch_in(batch.out), ExitStack() as stack:
        record = _open_record(batch, options)
        # Each volume spreads its own slabs over the cluster.
        on_cluster = batch.extent.scheduler is not None
        cluster = stack.enter_context(scheduler_for(batch.extent, 1)) if on_cluster else None
        runner = _Runner(batch, options, record, None if batch.volumes else cluster)

        def sheet() -> bytes:
            return contact_sheet(runner.rows(), batch.out, same_contrast=batch.same_alpha)

        # Nothing is lost with a file that would only be written again as it is.
        record.require_ours(SUMMARY, lambda path: path.read_bytes() == summary(runner.rows()))
        record.require_ours(CONTACT_SHEET, lambda path: bool(record.entries) and path.read_bytes() == sheet())
        entries = yield from _list_scans(batch, options, record)
        record.save()
        try:
            yield from runner.run(entries)
        finally:
            record.write(SUMMARY, summary(runner.rows()))
        yield Progress("Drawing the overview of all the results", 1.0)
        record.write(CONTACT_SHEET, sheet())
    return [record.entries[entry.source, entry.frame] for entry in entries]


def describe_batch(entries: Sequence[Entry], out: Path) -> str:
    """How it went, in a sentence or two."""
    wrong = [f"{entry.name} ({entry.status})" for entry in entries if entry.went_wrong]
    message = f"{sum(entry.has_result for entry in entries)} of {len(entries)} scans are finished, in {out}."
    return f"{message} Look at {', '.join(wrong)}." if wrong else message
