"""Typed geometry and preparation, kept for the next scan."""

from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import first_and_step
from napari_doublemodel.save.atomic import read_json, write_json
from napari_doublemodel.save.ownership import check_file, is_geometry
from napari_doublemodel.scan.options import LATER_OPTIONS, ScanOptions

FORMAT_VERSION = 2
"""Version 2 adds the later options. A geometry that has none is written as 1."""


def save_geometry(options: ScanOptions, path: Path) -> None:
    check_file(path, is_geometry, overwrite=True)
    if options.angles and not first_and_step(options.angles):
        options = options.replace(angles=str(Path(options.angles).expanduser().absolute()))
    values = options.model_dump(
        exclude_defaults=True, exclude={"dataset", "angles_dataset", "support", "flats", "darks", "skip_views"}
    )
    write_json(
        path, {"format_version": FORMAT_VERSION if set(values) & set(LATER_OPTIONS) else 1, "scan_options": values}
    )


def load_geometry(path: Path) -> ScanOptions:
    values = read_json(path, "a saved geometry", FORMAT_VERSION).get("scan_options")
    if not isinstance(values, dict):
        raise InputError(f"{path.name} is not a saved geometry. Choose a file made by Save geometry.")
    return ScanOptions(**values)
