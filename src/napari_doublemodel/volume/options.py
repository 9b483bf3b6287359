"""What a volume needs beyond a slice's settings."""

from pydantic import field_validator

from napari_doublemodel.base.options import Options, option
from napari_doublemodel.base.values import range_text


class VolumeOptions(Options):
    """Which rows become a volume, and where the work is done.

    Each field is a flag of `doublemodel volume`. Rows are the detector's, before binning, counted from 0.

    Parameters
    ----------
    rows
        A slice or a range of the detector's rows, or "A:B". By default all.
    per_slice
        Whether each slice gets an alpha of its own.
    max_cone_deg
        A cone that opens further than this is refused slice by slice.
    scheduler, patience_s
        The address of a dask.distributed scheduler, and how long to wait for its workers.

    Examples
    --------
    >>> VolumeOptions(rows=slice(100, 200), per_slice=True).rows
    '100:200'
    """

    rows: str | None = option(
        None,
        "Rows",
        "--rows",
        "A:B reconstructs detector rows A up to, but not including, B.",
        blank="all, or A:B",
    )
    per_slice: bool = option(
        False,
        "Alpha per slice",
        "--per-slice/--one-alpha",
        "Choose alpha for every slice. Otherwise all the slices get one alpha.",
    )
    max_cone_deg: float = option(
        1.0,
        "Cone limit (°)",
        "--max-cone-angle",
        "A cone beam that opens further than this must be reconstructed in 3D, and not slice by slice.",
        gt=0,
        le=90,
    )
    scheduler: str | None = option(
        None,
        "Dask scheduler",
        "--scheduler",
        "To use a cluster: the address of a dask.distributed scheduler. Its workers must see the same files.",
        blank="this computer",
    )
    patience_s: float = option(
        30.0,
        "Wait for workers (s)",
        "--wait-for-workers",
        "Stop once the scheduler has had no worker for this many seconds. Raise it where jobs wait in a queue.",
        gt=0,
    )

    _rows_from_python = field_validator("rows", mode="before")(range_text)
