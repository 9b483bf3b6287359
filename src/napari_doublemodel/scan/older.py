"""From the records of any released version to today's. No other module asks which release wrote a record.

Each function takes the plain data of a file, and returns it with today's values added.
"""

from collections.abc import Mapping
from typing import Any

from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.placement import corner_mm
from napari_doublemodel.scan.records import known_fields

MAY_BE_MIRRORED = (
    "An earlier release made this result. From a Nikon or Zeiss file, or with a horizontal axis, it is a mirror image. "
    "In those cases, reconstruct the scan again."
)
RUN_KEEPS_ORIENTATION = (
    "This run was first made by an earlier release, and keeps its orientation. For a Nikon scan, that is a mirror "
    "image: open the scan itself for the true one."
)
VOLUME_KEEPS_ORIENTATION = (
    "This was started by an earlier release, and keeps its orientation. With this kind of scan, that is a mirror "
    "image. For the true one, make a new volume from the scan itself."
)
OUTSIDE_IGNORED = (
    "An earlier release started this on a grid that is smaller than the scanned field. Any matter outside the grid "
    "is pressed into the image. To account for it, make a new result from the scan itself."
)

# What format 1 wrote beside each record, without listing it.
_UNLISTED = {
    "run.json": ("reconstruction.tif", "twin.tif", "disagreement.tif", "sinogram.tif", "steps.csv"),
    "compare.json": ("controller.tif", "l-curve.tif", "discrepancy.tif", "held-out.tif", "compare.png"),
}
# The pages of the figures that had no mark yet.
_UNMARKED_PAGES = (b"IHDR" + (1350).to_bytes(4) + (1080).to_bytes(4), b"/MediaBox [ 0 0 648 518.4 ]")


def _preparation(steps: Mapping[str, Any]) -> dict[str, Any]:
    """The first three releases knew no flips."""
    if "mirrored" in steps:
        return dict(steps)
    return {**steps, "mirrored": False, "upside_down": False, "may_be_mirror_image": True}


def run_of_today(record: Mapping[str, Any]) -> dict[str, Any]:
    """From a run.json."""
    scan = {"findings": [], **record["scan"]}
    if "options" in scan:  # a scan that was made by hand has no origin
        scan["preparation"] = _preparation(scan.get("preparation", {}))
    grid = {"center": (0.0, 0.0), **record["grid"]}
    slab = record.get("slab") and {"size": grid["size"], **record["slab"]}
    unused = {"has_support": False, "has_misfit": False, "stripes": 0.0, "max_attenuation": None}
    return {**unused, "findings": [], "notes": [], **record, "scan": scan, "grid": grid, "slab": slab}


def volume_of_today(record: Mapping[str, Any]) -> dict[str, Any]:
    """From the record of a volume."""
    if "request" not in record:  # an FDK image, away from its volume
        return dict(record)
    request = {"mode": "slices", **record["request"]}
    steps = _preparation(record["preparation"])
    today = {**record, "request": request, "preparation": steps}
    today.setdefault("repeats_only_exactly", "may_be_mirror_image" in steps)
    if "scan_id" not in steps:  # the first four releases
        # They negated the angles for a `--mirror` that overruled the format, and did not count that as reversed.
        is_nikon = str(record.get("source")).lower().endswith(".xtekct")
        if request.get("mirror") not in (None, is_nikon) and "axis_lies" not in steps:
            steps["reversed"] = not steps["reversed"]
        if request.get("regularizer") == "learned":
            today["retired_regularizer"] = "learned, with specks"
    return today


def corner_of_today(record: Mapping[str, Any], grid: Grid, written: tuple[float, float]) -> tuple[float, float]:
    """y and x of a volume's first voxel. The first four releases wrote zero for any grid of the whole object."""
    if "request" not in record or "scan_id" in record["preparation"]:
        return written
    return corner_mm(grid, Geometry(**known_fields(Geometry, record["request"]["geometry"])))


def listed_files(record: Mapping[str, Any], name: str) -> dict[str, str | None]:
    """The files that the record of this name stands for, with their checksums where it has those."""
    if isinstance(record.get("files"), dict):
        return dict(record["files"])
    return dict.fromkeys([*_UNLISTED.get(name, ()), *(["region.tif"] if record.get("has_region") else [])])


def is_unmarked_figure(content: bytes) -> bool:
    """Whether this is a figure of format 1, which is known only by Matplotlib's name and our page's size."""
    return b"Matplotlib" in content and any(page in content for page in _UNMARKED_PAGES)
