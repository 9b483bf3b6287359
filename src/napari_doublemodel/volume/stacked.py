"""A stacked scan: each part becomes a volume, with the middle part's alpha and grid, and then they are joined."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Notice, Progress, reworded
from napari_doublemodel.choose.settings import Settings, for_a_volume
from napari_doublemodel.opening import open_raw
from napari_doublemodel.result.naming import method_name
from napari_doublemodel.save.atomic import move
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.events import Begun
from napari_doublemodel.volume.joining import begin_joined, fill_joined, open_part
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.outcome import Volume
from napari_doublemodel.volume.single import fill_single
from napari_doublemodel.volume.store import Store

_PARTS = "parts"


def waiting_parts(out: Path) -> Path:
    """Where the parts lie until the volume exists. Then they move into it."""
    return out.with_suffix(f".{_PARTS}")


def require_all_rows(options: VolumeOptions) -> None:
    """A row means something else in each part."""
    if options.rows not in (None, ":"):
        raise InputError(
            "This is a stacked scan, and each of its parts has rows of its own. Leave out the rows (--rows), or open "
            "the log of the one part that you want."
        )


def _like(
    first: Store, scan_options: ScanOptions, settings: Settings, *, per_slice: bool
) -> tuple[ScanOptions, Settings]:
    """What the other parts take over from the one that was made first. Each finds its own axis."""
    record = first.record()
    grid = first.grid()
    steps = record.preparation
    settings = for_a_volume(settings).replace(size=grid.size, pixel_size_mm=grid.pixel_mm)
    settings = settings.replace(alpha=None if per_slice else record.alpha or None)
    if record.choices.max_attenuation:
        settings = settings.replace(max_attenuation=record.choices.max_attenuation)
    return scan_options.replace(
        mode=record.request["mode"], reverse=steps.reversed, hardening=steps.hardening
    ), settings


def _of_part(done: int, n_parts: int, event: Event) -> Event:
    if isinstance(event, Begun):
        return replace(event, is_part=True)
    if not isinstance(event, Progress):
        return event
    text = f"Part {done + 1} of {n_parts}: {event.text}"
    return replace(
        event, text=text, fraction=None if isinstance(event, Notice) else (done + (event.fraction or 0)) / n_parts
    )


def _first_part_only(raw: RawScan, scan_options: ScanOptions) -> RawScan:
    warning = (
        f"This volume was begun as only the first of the scan's {len(raw.parts)} parts. For the whole sample, choose "
        "another output."
    )
    first = open_raw(raw.parts[0], scan_options)
    return replace(first, warnings=(*first.warnings, warning))


def fill_stacked(
    raw: RawScan,
    scan_options: ScanOptions,
    settings: Settings,
    options: VolumeOptions,
    out: Path,
    chosen_alpha: float | None = None,
) -> Job[Volume]:
    """Whatever is finished, of a part or of the whole, is not made again."""
    store = Store(out.expanduser().absolute())
    begun = store.begun()
    if begun is not None and begun.joined is None:
        first = _first_part_only(raw, scan_options)
        alone = yield from fill_single(first, scan_options, settings, options, out)
        return replace(alone, warnings=tuple(dict.fromkeys([*alone.warnings, first.warnings[-1]])))
    require_all_rows(options)
    # A part that cannot be opened is refused before the work on any.
    scans = [replace(open_raw(path, scan_options), support=raw.support) for path in raw.parts]
    inside = store.work / _PARTS
    home = inside if inside.is_dir() else waiting_parts(store.path)
    names = [f"{number}.zarr" for number in range(len(scans))]

    middle = len(scans) // 2
    for done, number in enumerate([middle, *(k for k in range(len(scans)) if k != middle)]):
        own = scan_options, settings
        if number != middle:
            own = _like(Store(home / names[middle]), *own, per_slice=options.per_slice)
        job = fill_single(scans[number], *own, options, home / names[number], None if done else chosen_alpha)
        part = yield from reworded(job, partial(_of_part, done, len(scans)))
        if part.failed:
            raise InputError(
                f"{scans[number].name} is not complete, so the parts cannot be joined. {part.warnings[-1]}"
            )

    parts = [open_part(home / name) for name in names]
    yield from begin_joined(parts, [f"{_PARTS}/{name}" for name in names], store, raw.name, are_logged=True)
    if home != inside:
        move(home, inside, shown_as=home)
    whole = yield from fill_joined([open_part(inside / name) for name in names], store)
    return replace(whole, message=f"{whole.message} Each was made with {method_name(parts[middle].voxels)}.")
