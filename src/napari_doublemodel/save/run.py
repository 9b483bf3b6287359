"""The folder that holds a run: its images, its sinogram and run.json."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.detail import Detail
from napari_doublemodel.choose.records import Result, Status, Step, grid_of
from napari_doublemodel.choose.settings import Settings, settings_features
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.result.reconstruction import of_run, sources_of
from napari_doublemodel.save.atomic import new_file, read_json, write_json
from napari_doublemodel.save.detail import write_detail
from napari_doublemodel.save.folders import listing, new_files
from napari_doublemodel.save.image import write_image
from napari_doublemodel.save.ownership import check_file
from napari_doublemodel.save.residual_picture import write_residual_picture
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry, length_unit
from napari_doublemodel.scan.grid import Grid, SlabExtent, SlabGrid, with_margin
from napari_doublemodel.scan.older import run_of_today
from napari_doublemodel.scan.records import finding_record, geometry_record, known_fields, options_record, scan_features
from napari_doublemodel.scan.scan import Scan, Slab
from napari_doublemodel.scan.versions import newest_version, version_for
from napari_doublemodel.scan.zoom import is_zoom

RUN_FILES = ("reconstruction.tif", "twin.tif", "disagreement.tif", "sinogram.tif", "steps.csv", "run.json")
"""Every run has these."""
_STEP_COLUMNS = ("step", "alpha", "ssim", "residual", "detail", "penalty", "error", "iterations")


def run_files(scan: Scan, with_region: bool) -> tuple[str, ...]:
    """The names of all the files that a run on this scan writes."""
    optional = {"slab.tif": scan.slab is not None, "support.tif": scan.support is not None, "region.tif": with_region}
    return *RUN_FILES, "misfit.tif", "misfit.png", *(name for name, present in optional.items() if present)


def _is_steps(path: Path) -> bool:
    """Whether a file has our heading, and nothing but full rows of numbers under it."""
    row = ",".join(["[-+.0-9e]+"] * len(_STEP_COLUMNS))
    return re.fullmatch(rf"{','.join(_STEP_COLUMNS)}(\r?\n{row})*\s*".encode(), path.read_bytes()) is not None


def write_steps(steps: Iterable[Step], path: Path, sources: Sequence[str] = ()) -> None:
    """Write the steps as a CSV table. `sources` are files that must not be replaced."""
    check_file(path, _is_steps, sources, overwrite=True)
    with new_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(_STEP_COLUMNS)
        for number, step in enumerate(steps, 1):
            writer.writerow([number, *(getattr(step, name) for name in _STEP_COLUMNS[1:])])


def step_record(step: Step) -> dict[str, Any]:
    """Without the held-out error where it has none."""
    return {name: value for name, value in asdict(step).items() if value is not None}


def _slab_record(slab: Slab) -> dict[str, Any]:
    extent = slab.grid.extent
    return {
        "size": slab.grid.shown.size,
        "shown": slab.shown,
        "rows": [extent.rows.start, extent.rows.stop],
        "slices": [extent.slices.start, extent.slices.stop],
        "core": [extent.core.start, extent.core.stop],
        "source": extent.source_height,
        "steepest": extent.max_slope,
        "radius": extent.radius,
    }


def _slab(record: dict[str, Any], data: Array, geometry: Geometry) -> Slab:
    """`data` is as slab.tif has it, [view, row, column]."""
    saved = record["slab"]
    rows, slices, core = (range(*saved[key]) for key in ("rows", "slices", "core"))
    extent = SlabExtent(rows, slices, core, saved["source"], saved["steepest"], saved["radius"])
    plane = with_margin(geometry, Grid(saved["size"], record["grid"]["pixel_size"]))
    grid = SlabGrid(plane.size, plane.pixel_mm, extent, margin=plane.margin)
    return Slab(np.ascontiguousarray(data.swapaxes(1, 2)).reshape(grid.data_shape(geometry)), grid, saved["shown"])


def _format_version(result: Result) -> int:
    scan = result.scan
    present = {"slab": scan.slab is not None, "support image": scan.support is not None, "solved stripes": scan.stripes}
    present["zoom"] = is_zoom(scan.geometry, grid_of(result), scan.support, None if scan.slab else scan.sinogram)
    features = {name for name, is_present in present.items() if is_present}
    features |= scan_features(scan.geometry, (*result.findings, *scan.findings))
    return version_for("run", [*features, *settings_features(result.settings), *scan.origin.get("options", {})])


def run_record(result: Result) -> dict[str, Any]:
    """What run.json holds."""
    scan = result.scan
    return {
        "format_version": _format_version(result),
        "software": f"napari-doublemodel {version('napari-doublemodel')}",
        "status": str(result.status),
        "message": result.message,
        "methods": methods_paragraph(of_run(result)),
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
            "center": list(result.center_mm),
        },
        "has_region": result.region is not None,
        "has_support": scan.support is not None,
        "has_misfit": result.misfit is not None,
        "stripes": scan.stripes,
        "max_attenuation": result.max_attenuation,
        "settings": options_record(result.settings),
        "scan": {
            "name": scan.name,
            "notes": list(scan.notes),
            "warnings": list(scan.warnings),
            "findings": [finding_record(finding) for finding in scan.findings],
            **scan.origin,
        },
        "steps": list(map(step_record, result.steps)),
        "explored": list(map(step_record, result.explored)),
        "geometry": geometry_record(scan.geometry),
        "slab": scan.slab and _slab_record(scan.slab),
    }


def write_run(result: Result, folder: Path, detail: Detail | None = None) -> None:
    """Write a run's files into an empty folder."""
    image = of_run(result)
    write_image(folder / "reconstruction.tif", image)
    for name in ("twin", "disagreement"):
        write_image(folder / f"{name}.tif", image.with_image(getattr(result, name)))
    if result.region is not None:
        write_image(folder / "region.tif", image.with_image(result.region.astype("uint8")))
    tifffile.imwrite(folder / "sinogram.tif", result.scan.sinogram, photometric="minisblack")
    if result.scan.support is not None:
        write_image(folder / "support.tif", image.with_image((result.scan.support != 0).astype("uint8")))
    if result.scan.slab is not None:
        tifffile.imwrite(folder / "slab.tif", result.scan.slab.data.swapaxes(1, 2), photometric="minisblack")
    if result.misfit is not None:
        tifffile.imwrite(folder / "misfit.tif", result.misfit, photometric="minisblack")
        write_residual_picture(result, folder / "misfit.png")
    if detail is not None:
        write_detail(detail, folder)
    write_steps(result.steps, folder / "steps.csv")
    write_json(folder / "run.json", {**run_record(result), "files": listing(folder)})


def write_new_run(
    result: Result, folder: Path, overwrite: bool, sources: Sequence[str | Path], detail: Detail | None = None
) -> None:
    """`save_run`, with further `sources` that must not be replaced."""
    with new_files(folder, overwrite, [*sources, *sources_of(result.scan)]) as draft:
        write_run(result, draft, detail)


def save_run(result: Result, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a run's folder, with all that is needed to reopen and repeat it.

    The TIFFs are [y, x], in attenuation per mm, and carry their pixel size.

    Parameters
    ----------
    result
        What `choose_alpha` returned.
    folder
        It is made if it does not exist.
    overwrite
        Whether an earlier run's files may be replaced. Your own files and the scan's source never are.

    Examples
    --------
    >>> result = choose_alpha(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> save_run(result, "run")
    >>> Path("run/reconstruction.tif").exists()
    True
    """
    write_new_run(result, Path(folder), overwrite, ())


def is_saved_run(path: Path) -> bool:
    """Whether a path is a run's folder or its run.json."""
    return path.suffix.lower() == ".json" or (path / "run.json").is_file()


def _read_image(file: Path, name: str) -> Array:
    """One of the TIFFs beside a run.json."""
    try:
        with tifffile.TiffFile(file.with_name(f"{name}.tif")) as tiff:
            return tiff.series[0].asarray()
    except Exception:  # a cut file fails wherever the cut happens to be
        raise InputError(f"{name}.tif is missing or damaged beside {file}. Copy the run's whole folder.") from None


def _steps(records: Iterable[dict[str, Any]]) -> tuple[Step, ...]:
    return tuple(Step(**known_fields(Step, step)) for step in records)


def _scan(record: dict[str, Any], file: Path) -> Scan:
    origin = dict(record["scan"])
    name, notes, warnings = (origin.pop(key) for key in ("name", "notes", "warnings"))
    findings = tuple(Finding(**each) for each in origin.pop("findings"))
    geometry = Geometry(**known_fields(Geometry, record["geometry"]))
    return Scan(
        _read_image(file, "sinogram"),
        geometry,
        name,
        tuple(notes),
        tuple(warnings),
        origin,
        slab=_slab(record, _read_image(file, "slab"), geometry) if record["slab"] else None,
        findings=findings,
        support=_read_image(file, "support") > 0 if record["has_support"] else None,
        stripes=record["stripes"],
    )


def _result(record: dict[str, Any], file: Path) -> Result:
    if not record["steps"]:
        raise KeyError("steps")
    return Result(
        status=Status(record["status"]),
        steps=_steps(record["steps"]),
        target=record["target"],
        reconstruction=_read_image(file, "reconstruction"),
        twin=_read_image(file, "twin"),
        disagreement=_read_image(file, "disagreement"),
        pixel_size_mm=record["grid"]["pixel_size"],
        theta_deg=record["theta_deg"],
        data_range=record["data_range"],
        message=record["message"],
        warnings=tuple(record["warnings"]),
        seconds=record["seconds"],
        scan=_scan(record, file),
        settings=Settings(**record["settings"]),
        region=_read_image(file, "region") > 0 if record["has_region"] else None,
        explored=_steps(record["explored"]),
        findings=tuple(Finding(**each) for each in record["findings"]),
        max_attenuation=record["max_attenuation"],
        misfit=_read_image(file, "misfit") if record["has_misfit"] else None,
        notes=tuple(record["notes"]),
        center_mm=tuple(record["grid"]["center"]),
    )


def load_run(path: str | PathLike[str]) -> Result:
    """Reopen what `save_run` wrote.

    Parameters
    ----------
    path
        The run's folder, or its run.json.

    Returns
    -------
    Result
        With its `scan` and its `settings`, so that `choose_alpha` can repeat it.

    Examples
    --------
    >>> result = choose_alpha(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> save_run(result, "run")
    >>> load_run("run").alpha == result.alpha
    True
    """
    file = Path(path) / "run.json" if Path(path).is_dir() else Path(path)
    record = read_json(file, "a saved run", newest_version("run"))

    try:
        return _result(run_of_today(record), file)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        what = f"it has no {error.args[0]}" if isinstance(error, KeyError) else "one of its values is of the wrong kind"
        raise InputError(
            f"{file} is not a complete saved run: {what}. Choose a run.json that has not been edited."
        ) from None
