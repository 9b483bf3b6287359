"""MRC tilt series. The angles are in a .tlt file beside them, or in the header that FEI microscopes write."""

import re
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import read_angles
from napari_doublemodel.read.lazy import Mapped
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan

_IMOD_STAMP = 1146047817
_IMOD_AT = 152
# FEI's legacy header has 32 floats for each view: the angle first, and the pixel's size in metres twelfth.
_FEI_FLOATS = 32
_FEI_PIXEL = 11


def _pixel_type(header: Any, notes: list[str]) -> tuple[np.dtype[Any], int]:
    """The type of a pixel, and what it reads with no beam."""
    kind: np.dtype[Any] = mrcfile.utils.data_dtype_from_header(header)
    if header.mode != 0:
        return kind, 0
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_AT)
    # IMOD says which it wrote. Since 2014 the standard has signed bytes; before, most programs did not.
    signed = bool(flags & 1) if stamp == _IMOD_STAMP else header.nversion >= 20140 or header.dmin < 0
    if signed and (stamp == _IMOD_STAMP or header.dmin < 0):
        zero = np.iinfo(np.int8).min
        notes.append(f"The bytes are signed, and no beam reads {zero} (--darks).")
        return np.dtype(np.int8), zero
    notes.append(f"The bytes are {'signed' if signed else 'unsigned'}.")
    return np.dtype(np.int8 if signed else np.uint8), 0


def _fei_table(path: Path, file: Any, labels: str) -> tuple[Array, float] | None:
    """Each view's angle, and the pixel's size in metres."""
    header = file.header
    views = int(file.header.nz)
    if header.exttyp.item().startswith(b"FEI"):
        table = file.indexed_extended_header
        return None if table is None else (np.array(table["Alpha tilt"][:views]), float(table["Pixel size X"][0]))
    if "fei company" not in labels.lower() or header.nsymbt < 4 * _FEI_FLOATS * views:
        return None
    table = np.fromfile(path, "<f4", _FEI_FLOATS * views, offset=header.nbytes).reshape(views, -1)
    return table[:, 0], float(table[0, _FEI_PIXEL])


def read(path: Path, options: ScanOptions) -> RawScan:
    """A tilt series, with one view in each section."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # older headers lack the map ID and the machine stamp
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
            labels = file.header.label.tobytes().decode("latin-1")
            fei = _fei_table(path, file, labels) if header.nz > 0 else None
    notes: list[str] = []
    shape = int(header.nz), int(header.ny), int(header.nx)
    if min(shape) < 1:
        raise InputError(f"{path.name} is not an MRC file, or is damaged: its header gives the shape {shape}.")
    kind, zero = _pixel_type(header, notes)
    data = Mapped(path, shape, kind, header.nbytes + int(header.nsymbt))
    pitch_mm, row_pitch_mm = (
        None if (angstrom := float(length) / max(1, int(count))) in (0, 1) else angstrom * 1e-7  # both mean "not set"
        for length, count in ((header.cella.x, header.mx), (header.cella.y, header.my))
    )
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    tilts = next((beside[name] for end in (".tlt", ".rawtlt") if (name := path.stem.lower() + end) in beside), None)
    angles = None
    if tilts and not options.angles:
        angles = read_angles(tilts)[0]
        notes.append(f"The angles are from {tilts.name}.")
    elif fei is not None and np.ptp(fei[0]) and not options.angles:
        angles = fei[0]
        notes.append("The angles are from the FEI header.")
    if fei is not None and pitch_mm is None and 0 < fei[1] < 1e-3:
        pitch_mm = fei[1] * 1e3
        row_pitch_mm = None
    if tilt := re.search(r"tilt axis angle\s*=\s*([-\d.]+)", labels, re.IGNORECASE):
        notes.append(f"The header's tilt axis angle, {tilt[1]}°, is ignored: aligning a series does not update it.")
    if (order := (int(header.mapc), int(header.mapr), int(header.maps))) not in ((1, 2, 3), (0, 0, 0)):
        notes.append(f"The header's axis order {order} is ignored; each section is taken as one view.")
    if options.axis is None:
        notes.append("The tilt axis is taken to be vertical (--axis).")
    return RawScan(
        path.stem,
        data,
        ordered=True,
        path=path,
        angles=angles,
        angle_unit="deg",
        pitch_mm=pitch_mm,
        row_pitch_mm=row_pitch_mm if pitch_mm else None,
        projections=True,
        likely_values="intensities",
        darks=np.full((1, *shape[1:]), zero, np.float32) if zero else None,
        notes=tuple(notes),
    )
