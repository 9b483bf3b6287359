"""How a volume's work ended, for its record and for the user."""

import shutil
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from napari_doublemodel.base.errors import InUseError
from napari_doublemodel.choose.records import Status
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.volume.alpha_table import write_alpha_table
from napari_doublemodel.volume.plan import Plan


@dataclass(frozen=True)
class Volume:
    """The outcome of `reconstruct_volume`.

    Attributes
    ----------
    path
        The OME-Zarr image, indexed [z, y, x], in attenuation per mm (per detector pixel without a pitch).
    alpha
        What every slice got, unless each had a choice of its own.
    failed
        The detector rows whose slices are left empty, with the reason.
    target_met
        False if the search for alpha ended short of its target.

    Examples
    --------
    >>> volume = reconstruct_volume("rod.npy", "rod.zarr", ScanOptions(angles="0:4", pitch_mm=0.5))
    >>> volume.path.name, volume.failed
    ('rod.zarr', {})
    """

    path: Path
    alpha: float
    message: str
    warnings: tuple[str, ...]
    failed: dict[int, str]
    target_met: bool
    findings: tuple[Finding, ...]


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
