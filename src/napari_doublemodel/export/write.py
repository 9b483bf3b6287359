"""Exporting: check the name, find one range, and write a slice at a time."""

import math
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress, finish, progress_listener
from napari_doublemodel.choose.records import Result
from napari_doublemodel.export.levels import Levels, advice_on_unit, find_levels
from napari_doublemodel.export.nrrd import begin_nrrd
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.export.tiff import MOST_LISTED_BYTES, begin_tiff_stack, write_tiff_slice
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.result.reconstruction import Reconstruction, of_run
from napari_doublemodel.save.atomic import unused_beside, write_json
from napari_doublemodel.save.folders import EXPORT_RECORD, check_folder, listing, new_files
from napari_doublemodel.save.ownership import check_file
from napari_doublemodel.save.seal import is_from_before_seals, is_marked, sealed_file
from napari_doublemodel.save.suffixes import TIFF_SUFFIXES, require_suffix
from napari_doublemodel.volume.outcome import Volume, folder_of
from napari_doublemodel.volume.reading import open_result

_FOLDERS = {"tiff": ("a folder of TIFF slices", ".tif"), "dicom": ("a folder with a DICOM series", ".dcm")}


def format_of(out: Path, options: ExportOptions) -> str:
    """It is "stack" or "nrrd" for one file, and "tiff" or "dicom" for a folder."""
    suffix = out.suffix.lower()
    if suffix in TIFF_SUFFIXES and options.format in (None, "tiff"):
        return "stack"
    if options.format is not None:
        require_suffix(out, (), _FOLDERS[options.format][0])
        return options.format
    if suffix != ".nrrd":
        raise InputError(
            f"The name {out.name} does not say which format to write. End it in .tif or .nrrd, or choose a folder of "
            "TIFF slices or a DICOM series (--format)."
        )
    return "nrrd"


def _bits(kind: str, options: ExportOptions) -> int:
    if kind == "dicom" and options.bits not in (None, "16"):
        raise InputError(f"A DICOM CT image has 16 bits, not {options.bits}. Choose 16, or another format (--bits).")
    return int(options.bits or (16 if kind == "dicom" else 32))


def _each_slice(result: Reconstruction, levels: Levels, write: Callable[[int, Array], object]) -> Job[float]:
    """Returns the share of the values that were clipped."""
    n_clipped = 0
    for index in range(result.shape[0]):
        yield Progress(f"Writing slice {index + 1} of {result.shape[0]}", index / result.shape[0])
        stored, clipped = levels.stored(result.finite_slice(index))
        write(index, stored)
        n_clipped += clipped
    return n_clipped / math.prod(result.shape)


def _record(result: Reconstruction, levels: Levels, kind: str, clipped: float) -> dict[str, Any]:
    warnings = list(result.warnings)
    if result.placement.unit == "px":
        warnings.append(
            "The scan had no pitch, so lengths are in detector pixels. Other programs may show them as mm. For true "
            "lengths, give the voxel size (--voxel-size)."
        )
    if kind == "stack" and math.prod(result.shape) * levels.dtype.itemsize > MOST_LISTED_BYTES:
        warnings.append("Above 3.9 GB, only ImageJ and Fiji read all of a TIFF stack. For other programs, use NRRD.")
    if kind == "dicom" and (advice := advice_on_unit(levels)):
        warnings.append(advice)
    places = {
        "shape": result.shape,
        "voxel": result.placement.voxel,
        "origin": result.placement.origin,
        "length_unit": result.placement.unit,
    }
    return {**asdict(levels), "clipped": clipped, **places, "methods": methods_paragraph(result), "warnings": warnings}


def _write_file(out: Path, result: Reconstruction, levels: Levels, kind: str, *, in_mm: bool) -> Job[dict[str, Any]]:
    keep_old = is_from_before_seals(out)
    kept = (
        f"An earlier release wrote the old {out.name}, and it does not show whether it has been edited. "
        f"So it was kept, as {unused_beside(out).name}."
    )
    with sealed_file(out, keep_old=keep_old) as draft:
        start = (
            begin_nrrd(draft, result, levels)
            if kind == "nrrd"
            else begin_tiff_stack(draft, result, levels, in_mm=in_mm)
        )
        with draft.open("r+b") as file:
            file.seek(start)
            clipped = yield from _each_slice(result, levels, lambda _, stored: file.write(stored.tobytes()))
    record = _record(result, levels, kind, clipped)
    return record | {"warnings": [*record["warnings"], kept]} if keep_old else record


def _slice_names(result: Reconstruction, kind: str) -> list[str]:
    digits = max(4, len(str(result.shape[0] - 1)))
    return [f"slice_{index:0{digits}}{_FOLDERS[kind][1]}" for index in range(result.shape[0])]


def _write_folder(out: Path, result: Reconstruction, levels: Levels, kind: str, overwrite: bool) -> Job[dict[str, Any]]:
    from napari_doublemodel.export.dicom import DicomSeries

    names = _slice_names(result, kind)
    series = DicomSeries(result, levels) if kind == "dicom" else None
    with new_files(out, overwrite, result.sources) as draft:

        def write(index: int, stored: Array) -> None:
            if series is None:
                write_tiff_slice(draft / names[index], result, levels, stored)
            else:
                series.write(draft / names[index], index, stored)

        record = _record(result, levels, kind, (yield from _each_slice(result, levels, write)))
        about = {"format_version": 1, "software": f"napari-doublemodel {version('napari-doublemodel')}"}
        write_json(draft / EXPORT_RECORD, {**about, **record, "files": listing(draft)})
    return record


def export_job(result: Reconstruction, out: Path, options: ExportOptions, *, overwrite: bool) -> Job[dict[str, Any]]:
    """`export_result` as a job."""
    if options.voxel_size_mm is not None:
        result = result.with_voxel_size(options.voxel_size_mm)
    kind = format_of(out, options)
    bits = _bits(kind, options)
    if kind in _FOLDERS:
        check_folder(out, [*_slice_names(result, kind), EXPORT_RECORD], overwrite, result.sources)
    else:
        check_file(out, is_marked, result.sources, overwrite=overwrite)
    levels = yield from find_levels(result, options, bits)
    if kind in _FOLDERS:
        return (yield from _write_folder(out, result, levels, kind, overwrite))
    return (yield from _write_file(out, result, levels, kind, in_mm=False))


def tiff_job(result: Reconstruction, out: Path) -> Job[dict[str, Any]]:
    """The stack of `volume --tiff`. Scripts rely on its pixel size being stated in mm."""
    check_file(out, is_marked, result.sources, overwrite=False)
    levels = yield from find_levels(result, ExportOptions(), 32)
    return (yield from _write_file(out, result, levels, "stack", in_mm=True))


def describe_export(record: dict[str, Any]) -> str:
    """What the stored numbers mean, in a sentence or two."""
    unit = {"HU": "in Hounsfield units (HU)", "a.u.": "in arbitrary units"}.get(record["unit"])
    unit = unit or f"per {record['unit'].removeprefix('/')}"
    if record["bits"] == 32:
        return f"The values have 32 bits. They are the attenuation {unit}."
    percent = np.format_float_positional(100 * record["clipped"], 2, fractional=False, trim="-")
    clipped = f"{percent} % of the voxels were" if record["clipped"] else "Nothing was"
    formula = f"{record['intercept']:.9g} + {record['slope']:.9g} x the stored number"
    return f"With {record['bits']} bits, the attenuation {unit} is {formula}. {clipped} clipped."


def export_result(
    result: Result | Volume | str | PathLike[str],
    out: str | PathLike[str],
    *,
    format: str | None = None,
    bits: int | None = None,
    value_range: tuple[float, float] | None = None,
    water: float | None = None,
    unit: str | None = None,
    voxel_size_mm: float | None = None,
    overwrite: bool = False,
    on_progress: Callable[[str, float | None], None] | None = None,
) -> dict[str, Any]:
    """Write a run or a volume for other programs, a slice at a time.

    Parameters
    ----------
    result
        What `choose_alpha` or `reconstruct_volume` returned, or the folder that it was saved in.
    out
        A name that ends in .tif or .nrrd, or a folder.
    format
        ``"tiff"`` or ``"dicom"``, for a folder with a file for each slice.
    bits
        8, 16 or 32. The default is 32, and DICOM always has 16.
    value_range
        The values that black and white stand for. With 8 or 16 bits, values beyond them are clipped.
    water
        The attenuation of water, per mm. With it, the values and the range are in Hounsfield units.
    unit
        ``"mm"``, ``"cm"`` or ``"m"``: the length that the attenuation and the range are given per. The default is mm.
    voxel_size_mm
        For a scan without a pitch: the width of one voxel of this result.
    overwrite
        Whether an earlier export may be replaced.
    on_progress
        Called often with what is being done and, where it is known, the share of that which is finished.

    Returns
    -------
    dict
        A value is ``intercept + slope * stored``, in ``unit``. ``clipped`` is the share of the voxels that were
        clipped, ``methods`` says how the result was made, and ``warnings`` lists what to know of the files.

    Examples
    --------
    >>> volume = reconstruct_volume("rod.npy", "rod.zarr", ScanOptions(angles="0:4", pitch_mm=0.5))
    >>> export_result(volume, "rod.nrrd", bits=16)["clipped"]
    0.0
    """
    typed_range = None if value_range is None else ":".join(map(str, value_range))
    options = ExportOptions(
        format=format,
        bits=None if bits is None else str(bits),
        value_range=typed_range,
        water=water,
        unit=unit,
        voxel_size_mm=voxel_size_mm,
    )
    if isinstance(result, Result):
        voxels = of_run(result)
    else:
        voxels = open_result(folder_of(result) if isinstance(result, Volume) else Path(result).expanduser())
    job = export_job(voxels, Path(out).expanduser(), options, overwrite=overwrite)
    return finish(job, progress_listener(on_progress))
