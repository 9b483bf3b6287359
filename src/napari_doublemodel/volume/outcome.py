"""How a volume's work ended, for its record and for the user."""

import shutil
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.errors import InUseError
from napari_doublemodel.choose.records import Status, as_png
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.alpha_table import write_alpha_table
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.store import Store


@dataclass(frozen=True, repr=False)
class Volume:
    """The outcome of `reconstruct_volume`.

    Attributes
    ----------
    path
        The OME-Zarr image, indexed [z, y, x], in attenuation per mm (per detector pixel without a pitch).
        None where no `out` was given.
    data
        The voxels. With a `path` it is a Zarr array, which reads only what you index, and else a NumPy one.
    alpha
        What every slice got, unless each had a choice of its own.
    message, warnings, findings
        How it went, and what looks wrong.
    failed
        The detector rows whose slices are left empty, with the reason.
    target_met
        False if the search for alpha ended short of its target.

    Examples
    --------
    >>> volume = reconstruct_volume("rod.npy", "rod.zarr", ScanOptions(angles="0:4", pitch_mm=0.5))
    >>> volume.path.name, volume.data.shape, volume.failed
    ('rod.zarr', (3, 48, 48), {})
    """

    path: Path | None
    alpha: float
    message: str
    warnings: tuple[str, ...]
    failed: dict[int, str]
    target_met: bool
    findings: tuple[Finding, ...]
    _temporary: Path | None = field(default=None, compare=False)
    """Where a volume without a path lies, for as long as this object lives."""
    _array: RawScan | None = field(default=None, compare=False)
    """The scan, if it was an array. Its record cannot lead back to that."""

    @cached_property
    def data(self) -> Any:
        voxels = Store(folder_of(self)).array()
        return voxels if self.path else np.asarray(voxels)

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.data.shape))
        return f"<Volume: {shape} voxels [z, y, x], alpha {self.alpha:.3g}, in {self.path or 'memory'}>"

    def _repr_png_(self) -> bytes:
        """A notebook shows the middle slice."""
        return as_png(np.asarray(self.data[self.data.shape[0] // 2]))


def folder_of(volume: Volume) -> Path:
    """Its OME-Zarr image, even if that is only a temporary one."""
    folder = volume.path or volume._temporary
    assert folder is not None
    return folder


def array_of(volume: Volume) -> RawScan | None:
    """The scan that it was made from, if that was an array."""
    return volume._array


def _failures(failed: dict[int, str]) -> list[str]:
    """One line for each run of rows that failed for one reason."""
    lines = []
    for reason, group in groupby(sorted(failed), failed.get):
        rows = list(group)
        which = (
            f"Row {rows[0]} failed and is"
            if len(rows) == 1
            else f"{len(rows)} rows from {rows[0]} to {rows[-1]} failed and are"
        )
        lines.append(f"{which} left empty: {reason}")
    return lines


def conclude(plan: Plan, alpha: float, failed: dict[int, str], n_resumed: int) -> Volume:
    """Mark the volume as ended, clear its scratch files, and say how it went."""
    store = plan.store
    markers = store.markers()
    store.update(status="incomplete" if failed else "complete", failed_rows=failed)
    shutil.rmtree(store.scratch, ignore_errors=True)
    record = store.record()

    warnings = [*record.warnings, *_failures(failed)]
    try:
        write_alpha_table(markers, store.work)
    except InUseError as error:
        warnings.append(f"The volume is complete, but its table of alphas is out of date. {error}")
    if rough := [marker for marker in markers if marker.error and marker.error > plan.algorithm.most_error]:
        warnings.append(f"{len(rough)} slices reached the iteration limit before converging. A larger alpha helps.")
    if missed := [marker.row for marker in markers if marker.status not in (None, Status.CONVERGED)]:
        warnings.append(f"The search did not converge on {len(missed)} rows, from {missed[0]}; alpha.csv has each.")

    earlier = f" ({n_resumed} were there already)" if n_resumed else ""
    message = f"{len(markers)} of {len(plan.slices)} slices are finished{earlier}, {plan.algorithm.describe(alpha)}."
    return Volume(store.path, alpha, message, tuple(warnings), failed, record.target_met, record.findings)
