"""Volumes that lie one above the other, as one volume. It is written a slice at a time, and can be resumed."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import CannotResumeError, InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.threads import cores, even_parts, in_groups, in_parallel
from napari_doublemodel.read.scanners.waygate import JOIN_ADVICE
from napari_doublemodel.result.naming import method_name
from napari_doublemodel.scan.placement import Placement
from napari_doublemodel.scan.versions import version_for
from napari_doublemodel.volume.arranging import Arrangement, arrange
from napari_doublemodel.volume.blending import Blender
from napari_doublemodel.volume.events import Begun, Slices
from napari_doublemodel.volume.lock import Lock, LockLostError
from napari_doublemodel.volume.matching import Part
from napari_doublemodel.volume.outcome import Volume
from napari_doublemodel.volume.pyramid import fill_levels
from napari_doublemodel.volume.reading import of_volume
from napari_doublemodel.volume.records import Joined, SliceMarker, VolumeRecord
from napari_doublemodel.volume.store import Store

# Each thread holds a dozen slices, so there are at most so many.
_MOST_THREADS = 4
_SLICES_A_TURN = 8


def open_part(path: Path) -> Part:
    """Refuses what is not a finished volume."""
    store = Store(path.expanduser().absolute())
    if not store.exists():
        why = "is not a volume that this program made" if store.path.exists() else "does not exist"
        raise InputError(f"{path} {why}. Reconstruct each part first, with 'doublemodel volume', and give its .zarr.")
    return Part(store, of_volume(store))


def _checksum(part: Part) -> str:
    """It changes with the data and with the settings."""
    record = part.store.record()
    return hashlib.sha256(json.dumps([record.request, record.alpha], sort_keys=True).encode()).hexdigest()


def _layout(parts: list[Part], arrangement: Arrangement, anchor: int) -> tuple[Placement, list[F64]]:
    """The joined volume keeps the anchor's voxels. Also where each part's first voxel lies in its frame."""
    own = parts[anchor].voxels.placement
    shifts = [shift - arrangement.shifts[anchor] for shift in arrangement.shifts]
    first = math.ceil(min(shift[0] for shift in shifts) - 0.5)
    last = math.floor(max(shift[0] + part.voxels.shape[0] - 0.5 for part, shift in zip(parts, shifts, strict=True)))
    origin = (own.origin[0] + first * own.voxel[0], *own.origin[1:])
    placement = Placement((last - first + 1, *own.shape[1:]), own.voxel, origin, own.unit)
    return placement, [np.add(own.origin, shift * own.voxel) for shift in shifts]


def _cone_z_mm(parts: list[Part], origins_mm: list[F64]) -> list[float]:
    cones = [
        np.add(making.cone_z_mm, origin[0] - part.voxels.placement.origin[0])
        for part, origin in zip(parts, origins_mm, strict=True)
        if (making := part.voxels.making) is not None and making.cone_z_mm is not None
    ]
    return [*np.min(cones, axis=0)[:2].tolist(), *np.max(cones, axis=0)[2:].tolist()] if cones else []


def _record(parts: list[Part], arrangement: Arrangement, joined: Joined) -> VolumeRecord:
    records = [part.store.record() for part in parts]
    own = records[joined.anchor]
    warnings = [*arrangement.warnings, *own.warnings]
    for part, record in zip(parts, records, strict=True):
        warnings += [f"{part.voxels.name}: {each}" for each in record.warnings if each not in own.warnings]
    methods = {method_name(part.voxels) for part in parts}
    if len(methods) > 1:
        warnings.append(
            f"The parts were not made alike ({'; '.join(sorted(methods))}), so their noise and their sharpness may "
            "differ. To avoid that, give them one alpha (--alpha)."
        )
    return replace(
        own,
        format_version=max(own.format_version, version_for("volume", ["joined parts"])),
        software=f"napari-doublemodel {version('napari-doublemodel')}",
        status="unfinished",
        notes=[*arrangement.notes, *own.notes],
        warnings=[each for each in warnings if JOIN_ADVICE not in each],
        joined=joined,
        pyramid=False,
    )


def begin_joined(parts: list[Part], names: list[str], store: Store, name: str, *, are_logged: bool) -> Job[None]:
    """Find where the parts lie, and make the empty output. One that has been begun must be of these very parts."""
    checksums = list(map(_checksum, parts))
    if (begun := store.begun()) is not None:
        if begun.joined is None or sorted(begun.joined.checksums) != sorted(checksums):
            raise CannotResumeError(
                f"{store.path} was not begun from these parts as they are now.", "Choose another output."
            )
        return
    arrangement = yield from arrange(parts, are_logged=are_logged)
    by_height = sorted(range(len(parts)), key=lambda number: arrangement.shifts[number][0])
    middle = len(parts) // 2 if are_logged else by_height[len(parts) // 2]
    anchor = max((middle, *by_height), key=lambda number: parts[number].voxels.shape[1])
    placement, origins_mm = _layout(parts, arrangement, anchor)
    joined = Joined(names, checksums, [each.tolist() for each in origins_mm], anchor, _cone_z_mm(parts, origins_mm))
    store.create(name, placement, _record(parts, arrangement, joined).to_json())


def _write(store: Store, parts: list[Part], shifts: list[F64], missing: list[int], lock: Lock) -> Job[None]:
    n_slices, size, _ = store.array().shape
    alpha = store.record().alpha
    shares = [missing[part.start : part.stop] for part in even_parts(range(len(missing)), min(cores(), _MOST_THREADS))]
    blenders = [Blender(parts, shifts, size) for _ in shares]

    def write(blender: Blender, indices: list[int]) -> None:
        for index in indices:
            lock.check()
            store.write(index, blender.blended(index), SliceMarker(index, alpha))

    finished = set(range(n_slices)) - set(missing)
    for first in range(0, max(map(len, shares), default=0), _SLICES_A_TURN):
        turns = [share[first : first + _SLICES_A_TURN] for share in shares]
        in_parallel([partial(write, *each) for each in zip(blenders, turns, strict=True)])
        finished.update(*turns)
        yield Slices(
            f"Joining the parts: {len(finished)} of {n_slices} slices", len(finished) / n_slices, frozenset(finished)
        )


def _make_pyramid(store: Store, check: Callable[[], None]) -> Job[None]:
    store.update(pyramid=False)
    levels = store.add_levels()
    for firsts in in_groups(range(0, store.array().shape[0], 2 ** (levels - 1)), min(cores(), _MOST_THREADS)):
        yield Progress("Making smaller copies for quick viewing")
        check()
        in_parallel([partial(fill_levels, store, first, levels) for first in firsts])
    store.update(pyramid=True)


def fill_joined(parts: Sequence[Part], store: Store) -> Job[Volume]:
    """Write the slices that are missing, after `begin_joined`."""
    joined = store.record().joined
    assert joined is not None
    by_checksum = {_checksum(part): part for part in parts}
    placement = store.placement()
    shifts = [np.subtract(origin, placement.origin) / placement.voxel for origin in joined.origins_mm]
    missing = yield from store.missing(range(placement.shape[0]))

    lock = Lock.within(store.work)
    try:
        lock.take_over()
        for index in missing:
            store.discard(index)
        yield Begun(store, store.name())
        yield from _write(store, [by_checksum[each] for each in joined.checksums], shifts, missing, lock)
        if missing or not store.record().pyramid:
            yield from _make_pyramid(store, lock.check)
        store.update(status="complete")
    except LockLostError:
        raise store.taken_over() from None
    finally:
        lock.release()
    record = store.record()
    n_slices = placement.shape[0]
    earlier = f" ({n_slices - len(missing)} were there already)" if len(missing) < n_slices else ""
    message = f"{n_slices} of {n_slices} slices are finished{earlier}, joined from {len(parts)} parts."
    return Volume(
        store.path, record.alpha or 0.0, message, tuple(record.warnings), {}, record.target_met, record.findings
    )


def join_job(paths: Sequence[Path], out: Path) -> Job[Volume]:
    """The volumes may come in any order."""
    parts = list(map(open_part, paths))
    if len(set(map(_checksum, parts))) < max(len(parts), 2):
        raise InputError(
            "Joining needs two or more volumes, each of another part of the sample. Give each of them once."
        )
    store = Store(out.expanduser().absolute())
    yield from begin_joined(parts, [str(part.store.path) for part in parts], store, out.stem, are_logged=False)
    return (yield from fill_joined(parts, store))
