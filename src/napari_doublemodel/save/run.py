"""The folder that holds a run: its images, its sinogram and run.json."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple, fields
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.records import Result, Status, Step
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.save.atomic import new_file, read_json, write_json
from napari_doublemodel.save.folders import listing, new_files
from napari_doublemodel.save.misfit import write_misfit_picture
from napari_doublemodel.save.ownership import check_file
from napari_doublemodel.scan.findings import Finding, finding_record
from napari_doublemodel.scan.geometry import Geometry, Grid, Heights, data_shape, length_unit, solved_grid
from napari_doublemodel.scan.options import LATER_OPTIONS, PATH_OPTIONS
from napari_doublemodel.scan.scan import Scan, Slab

FORMAT_VERSION = 3
"""A run is written in the lowest version that holds it. Version 2 adds the slab, the support, the stripes and the keys
below. Version 3 adds the later options, the geometry's columns, where a finding lies, and `average_views`."""
_NEW_SETTINGS = {"max_attenuation": None, "weights": "none", "average_views": True}
RUN_FILES = ("reconstruction.tif", "twin.tif", "disagreement.tif", "sinogram.tif", "steps.csv", "run.json")
"""Every run has these."""
_STEP_COLUMNS = ("step", *(field.name for field in fields(Step)))


def run_files(scan: Scan, with_region: bool) -> tuple[str, ...]:
    optional = {"slab.tif": scan.slab is not None, "support.tif": scan.support is not None, "region.tif": with_region}
    return *RUN_FILES, "misfit.tif", "misfit.png", *(name for name, present in optional.items() if present)


def sources_of(scan: Scan) -> list[str]:
    """The files that a scan was read from."""
    named = [scan.origin.get("options", {}).get(name) for name in PATH_OPTIONS]
    return [path for path in (scan.origin.get("path"), *named) if path]


def imagej_unit(pixel_size: float, unit: str) -> tuple[float, str]:
    """The factor to the unit that a TIFF is to state, and ImageJ's name for that."""
    # TIFF's 32-bit fractions cannot hold the resolution of nanometre pixels per mm.
    return (1.0, "pixel") if unit == "px" else (1e3, "um") if pixel_size < 1e-5 else (1.0, unit)


def write_image(path: Path, image: Array, pixel_size: float, unit: str) -> None:
    """A float TIFF whose pixel size Fiji and ImageJ read."""
    scale, name = imagej_unit(pixel_size, unit)
    tifffile.imwrite(path, image, imagej=True, resolution=(1 / (scale * pixel_size),) * 2, metadata={"unit": name})


def _is_steps(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(200).strip() == ",".join(_STEP_COLUMNS).encode()


def write_steps(steps: Iterable[Step], path: Path, sources: Sequence[str] = ()) -> None:
    check_file(path, _is_steps, sources, overwrite=True)
    with new_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(_STEP_COLUMNS)
        writer.writerows([number, *astuple(step)] for number, step in enumerate(steps, 1))


def geometry_record(geometry: Geometry) -> dict[str, Any]:
    optional = ("field_px", "object_px", "columns")
    return {"beam": geometry.beam, **{key: v for key, v in asdict(geometry).items() if v or key not in optional}}


def needs_version_3(geometry: Geometry, options: Mapping[str, Any], findings: Iterable[Finding]) -> bool:
    placed = any(finding.views or finding.columns for finding in findings)
    return placed or geometry.columns is not None or any(options.get(name) for name in LATER_OPTIONS)


def _slab_record(slab: Slab) -> dict[str, Any]:
    heights = vars(slab.heights).items()
    return {"shown": slab.shown, **{key: [v.start, v.stop] if isinstance(v, range) else v for key, v in heights}}


def _slab(record: dict[str, Any], data: Array, geometry: Geometry) -> Slab:
    values: dict[str, Any] = {
        key: range(*value) if isinstance(value, list) else value for key, value in record["slab"].items()
    }
    shown = values.pop("shown")
    grid = solved_grid(geometry, Grid(record["grid"]["size"], record["grid"]["pixel_size"], Heights(**values)))
    return Slab(np.ascontiguousarray(data.swapaxes(1, 2)).reshape(data_shape(geometry, grid)), grid, shown)


def run_record(result: Result) -> dict[str, Any]:
    scan = result.scan
    geometry = result.scan.geometry
    settings = {key: v for key, v in result.settings.model_dump().items() if _NEW_SETTINGS.get(key, ...) != v}
    newer = (
        scan.slab,
        scan.support is not None,
        scan.stripes,
        geometry.field_px,
        geometry.object_px,
        set(settings) & set(_NEW_SETTINGS),
    )
    return {
        "format_version": 3
        if needs_version_3(geometry, scan.origin.get("options", {}), (*result.findings, *scan.findings))
        or "average_views" in settings
        else 2
        if any(newer)
        else 1,
        "software": f"napari-doublemodel {version('napari-doublemodel')}",
        "status": str(result.status),
        "message": result.message,
        "alpha": result.alpha,
        "ssim": result.ssim,
        "target": result.target,
        "residual": result.steps[-1].residual,
        "seconds": result.seconds,
        "notes": list(result.notes),
        "warnings": list(result.warnings),
        "findings": [finding_record(finding) for finding in result.findings],
        "theta_deg": result.theta_deg,
        "data_range": result.data_range,
        "grid": {
            "size": len(result.reconstruction),
            "pixel_size": result.pixel_size_mm,
            "unit": length_unit(scan.geometry),
        },
        "has_region": result.region is not None,
        "has_support": scan.support is not None,
        "has_misfit": result.misfit is not None,
        "stripes": scan.stripes,
        "max_attenuation": result.max_attenuation,
        "settings": settings,
        "scan": {
            "name": scan.name,
            "notes": list(scan.notes),
            "warnings": list(scan.warnings),
            "findings": [finding_record(finding) for finding in scan.findings],
            **scan.origin,
        },
        "steps": [asdict(step) for step in result.steps],
        "explored": [asdict(step) for step in result.explored],
        "geometry": geometry_record(scan.geometry),
        "slab": scan.slab and _slab_record(scan.slab),
    }


def write_run(result: Result, folder: Path) -> None:
    unit = length_unit(result.scan.geometry)
    for name in ("reconstruction", "twin", "disagreement"):
        write_image(folder / f"{name}.tif", getattr(result, name), result.pixel_size_mm, unit)
    if result.region is not None:
        write_image(folder / "region.tif", result.region.astype("uint8"), result.pixel_size_mm, unit)
    tifffile.imwrite(folder / "sinogram.tif", result.scan.sinogram, photometric="minisblack")
    if result.scan.support is not None:
        write_image(folder / "support.tif", (result.scan.support != 0).astype("uint8"), result.pixel_size_mm, unit)
    if result.scan.slab is not None:
        tifffile.imwrite(folder / "slab.tif", result.scan.slab.data.swapaxes(1, 2), photometric="minisblack")
    if result.misfit is not None:
        tifffile.imwrite(folder / "misfit.tif", result.misfit, photometric="minisblack")
        write_misfit_picture(result, folder / "misfit.png")
    write_steps(result.steps, folder / "steps.csv")
    write_json(folder / "run.json", {**run_record(result), "files": listing(folder)})


def write_new_run(result: Result, folder: Path, overwrite: bool, sources: Sequence[str | Path]) -> None:
    with new_files(folder, overwrite, [*sources, *sources_of(result.scan)]) as draft:
        write_run(result, draft)


def save_run(result: Result, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a run's folder, with all that is needed to reopen and repeat it.

    `overwrite` replaces an earlier run's files. The user's own files and the scan's source are never replaced.

    The TIFFs are [y, x], in attenuation per mm, and carry their pixel size.

    Examples
    --------
    >>> result = choose_alpha(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> save_run(result, "run")
    >>> Path("run/reconstruction.tif").exists()
    True
    """
    write_new_run(result, Path(folder), overwrite, ())


def is_saved_run(path: Path) -> bool:
    return path.suffix.lower() == ".json" or (path / "run.json").is_file()


def load_run(path: str | PathLike[str]) -> Result:
    """Reopen what `save_run` wrote, from its folder or its run.json.

    Examples
    --------
    >>> result = choose_alpha(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> save_run(result, "run")
    >>> load_run("run").alpha == result.alpha
    True
    """
    file = Path(path) / "run.json" if Path(path).is_dir() else Path(path)
    record = read_json(file, "a saved run", FORMAT_VERSION)

    def image(name: str) -> Array:
        try:
            with tifffile.TiffFile(file.with_name(f"{name}.tif")) as tiff:
                return tiff.series[0].asarray()
        except Exception:  # a cut file fails wherever the cut happens to be
            raise InputError(f"{name}.tif is missing or damaged beside {file}. Copy the run's whole folder.") from None

    def steps_in(key: str) -> tuple[Step, ...]:
        return tuple(Step(**{field.name: step[field.name] for field in fields(Step)}) for step in record[key])

    try:
        origin = dict(record["scan"])
        geometry = Geometry(
            **{
                field.name: record["geometry"][field.name]
                for field in fields(Geometry)
                if field.name in record["geometry"]
            }
        )
        name, notes, warnings = (origin.pop(key) for key in ("name", "notes", "warnings"))
        findings = tuple(Finding(**each) for each in origin.pop("findings", ()))
        support = image("support") > 0 if record.get("has_support") else None
        steps = steps_in("steps")
        if not steps:
            raise KeyError("steps")
        slab = _slab(record, image("slab"), geometry) if record.get("slab") else None
        return Result(
            status=Status(record["status"]),
            steps=steps,
            target=record["target"],
            reconstruction=image("reconstruction"),
            twin=image("twin"),
            disagreement=image("disagreement"),
            pixel_size_mm=record["grid"]["pixel_size"],
            theta_deg=record["theta_deg"],
            data_range=record["data_range"],
            message=record["message"],
            warnings=tuple(record["warnings"]),
            seconds=record["seconds"],
            scan=Scan(
                image("sinogram"),
                geometry,
                name,
                tuple(notes),
                tuple(warnings),
                origin,
                slab,
                findings,
                support,
                record.get("stripes", 0.0),
            ),
            settings=Settings(**record["settings"]),
            region=image("region") > 0 if record["has_region"] else None,
            explored=steps_in("explored"),
            findings=tuple(Finding(**each) for each in record.get("findings", ())),
            max_attenuation=record.get("max_attenuation"),
            misfit=image("misfit") if record.get("has_misfit") else None,
            notes=tuple(record.get("notes", ())),
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        what = f"it has no {error.args[0]}" if isinstance(error, KeyError) else "one of its values is of the wrong kind"
        raise InputError(
            f"{file} is not a whole saved run: {what}. Choose a run.json that has not been edited."
        ) from None
