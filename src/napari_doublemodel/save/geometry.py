"""Typed geometry and preparation, kept for the next scan."""

from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import first_and_step
from napari_doublemodel.save.atomic import read_json, write_json
from napari_doublemodel.save.ownership import check_file, is_geometry
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.versions import newest_version, version_for

# These belong to one scan, and not to its scanner.
_NOT_SAVED = {"dataset", "angles_dataset", "support", "flats", "darks", "skip_views", "frame"}


def save_geometry(options: ScanOptions, path: Path) -> None:
    """Write the options that differ from their defaults."""
    check_file(path, is_geometry, overwrite=True)
    if options.angles and not first_and_step(options.angles):
        options = options.replace(angles=str(Path(options.angles).expanduser().absolute()))
    values = options.model_dump(exclude_defaults=True, exclude=_NOT_SAVED)
    write_json(path, {"format_version": version_for("geometry", values), "scan_options": values})


def load_geometry(path: Path) -> ScanOptions:
    """Read what `save_geometry` wrote, in any release."""
    values = read_json(path, "a saved geometry", newest_version("geometry")).get("scan_options")
    if not isinstance(values, dict):
        raise InputError(f"{path.name} is not a saved geometry. Choose a file made by Save geometry.")
    return ScanOptions(**values)
