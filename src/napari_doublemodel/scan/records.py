"""Our values as the plain data that files keep."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

from napari_doublemodel.base.options import Options
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry, overflows_detector
from napari_doublemodel.scan.versions import FEATURES


def known_fields(kind: Any, record: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a saved record that are fields of the dataclass `kind`."""
    return {each.name: record[each.name] for each in fields(kind) if each.name in record}


def options_record(options: Options) -> dict[str, Any]:
    """All the fields, but for those that earlier formats lack and that are not in use."""
    in_use = options.model_dump(exclude_defaults=True)
    return {name: value for name, value in options.model_dump().items() if name not in FEATURES or name in in_use}


def finding_record(finding: Finding) -> dict[str, Any]:
    """Without the views and the columns where it names none."""
    return {key: value for key, value in asdict(finding).items() if value or key == "remedy"}


def geometry_record(geometry: Geometry) -> dict[str, Any]:
    """With the kind of beam, and without the fields that earlier formats lack where they are blank."""
    optional = ("field_px", "object_px", "columns", "mirrored")
    values = {key: value for key, value in asdict(geometry).items() if value or key not in optional}
    return {"beam": geometry.beam, **values}


def scan_features(geometry: Geometry, findings: Iterable[Finding]) -> set[str]:
    """The `FEATURES` that these have."""
    present = {
        "overflowing object": overflows_detector(geometry),
        "cropped detector": geometry.columns is not None,
        "mirrored image": geometry.mirrored,
        "placed finding": any(finding.views or finding.columns for finding in findings),
    }
    return {name for name, is_present in present.items() if is_present}
