"""The rows of a batch's summary. They are read from the results on disk, which the user may have made again."""

from dataclasses import replace
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.batch.record import FAILED, Entry
from napari_doublemodel.choose.records import Status
from napari_doublemodel.save.ownership import digest
from napari_doublemodel.save.run import load_run
from napari_doublemodel.volume.store import Store


def checksum_of(folder: Path) -> str:
    """Of a result's record. It changes when the result is made again."""
    return digest(folder / (".zattrs" if Store(folder).exists() else "run.json"))


def _of_run(entry: Entry, folder: Path) -> Entry:
    try:
        result = load_run(folder)
    except (InputError, OSError):
        return entry
    return replace(
        entry,
        status=str(result.status),
        alpha=result.alpha,
        similarity=result.ssim,
        size=len(result.reconstruction),
        pixel_size=result.pixel_size_mm,
        findings=[finding.code for finding in result.findings],
        message=" ".join(result.warnings),
    )


def _of_volume(entry: Entry, store: Store) -> Entry:
    record = store.record()
    if len(store.markers()) < store.array().shape[0]:
        return entry
    probes = sorted(record.probes, key=lambda probe: probe.alpha)
    middle = probes[len(probes) // 2] if probes else None
    status = str(Status.FIXED if middle is None else Status.CONVERGED if record.target_met else middle.status)
    return replace(
        entry,
        status=status,
        alpha=record.alpha,
        similarity=None if middle is None else middle.ssim,
        size=store.grid().size,
        pixel_size=store.grid().pixel_mm,
        findings=[finding.code for finding in record.findings],
        message=" ".join(record.warnings),
    )


def as_on_disk(entry: Entry, out: Path) -> Entry:
    """The entry with what its result says now. It is waiting if that is not whole. A failure stands."""
    if entry.status == FAILED:
        return entry
    waiting = Entry(entry.source, entry.frame, entry.folder, stamp=entry.stamp, made_with=entry.made_with)
    store = Store(out / entry.folder)
    row = _of_volume(waiting, store) if store.exists() else _of_run(waiting, store.path)
    row = replace(row, exported=entry.exported, export_error=entry.export_error)
    if row.has_result and entry.measured in (None, checksum_of(store.path)):
        return replace(
            row, measured=entry.measured, porosity_percent=entry.porosity_percent, of_porosity=entry.of_porosity
        )
    return row
