"""MRC tilt series. The angles are in a .tlt file beside them, or in the extended header."""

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
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

_IMOD_STAMP = 1146047817
_IMOD_AT = 152
# FEI's legacy header has 32 floats for each view: the angle first, and the pixel's size in metres twelfth.
_FEI_FLOATS = 32
_FEI_PIXEL = 11
# Two short numbers here describe the extended header.
_COUNTS_AT = 128
# The bytes that each of SerialEM's flags adds.
_SERIALEM_BYTES = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)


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
        notes.append(f"The 8-bit values are signed, and the value with no beam is {zero} (--darks).")
        return np.dtype(np.int8), zero
    notes.append(f"The 8-bit values are {'signed' if signed else 'unsigned'}.")
    return np.dtype(np.int8 if signed else np.uint8), 0


def _column(path: Path, header: Any, block_bytes: int, at: int, kind: np.dtype[Any]) -> Array | None:
    """One value from each view's block of the extended header, or None where that is too short."""
    n_views = int(header.nz)
    if not at + kind.itemsize <= block_bytes <= header.nsymbt // n_views:
        return None
    blocks = np.fromfile(path, np.uint8, n_views * block_bytes, offset=header.nbytes).reshape(n_views, -1)
    return blocks[:, at : at + kind.itemsize].copy().view(kind)[:, 0].astype(np.float64)


def _from_fei_blocks(path: Path, header: Any) -> tuple[Array | None, Array | None]:
    """Later versions only make the blocks longer, and each block begins with its own length."""
    block_bytes = int(np.fromfile(path, "<i4", 1, offset=header.nbytes)[0])
    fields: Any = mrcfile.dtypes.get_ext_header_dtype(b"FEI1", "<").fields
    angles, pixel_m = (
        _column(path, header, block_bytes, *fields[name][::-1]) for name in ("Alpha tilt", "Pixel size X")
    )
    return angles, pixel_m


def _extended_header(path: Path, header: Any, labels: str) -> tuple[Array | None, Array | None]:
    """Each view's angle in degrees and its pixel size in metres, as far as they are there.

    The layouts other than FEI's are those of IMOD's page on the format, mrc_format.txt.
    """
    kind = header.exttyp.item()
    order = header.mode.dtype.byteorder
    if kind.startswith(b"FEI") and header.nsymbt:
        return _from_fei_blocks(path, header)

    first, second = np.frombuffer(header.tobytes(), np.dtype("i2").newbyteorder(order), 2, _COUNTS_AT).tolist()
    flagged_bytes = sum(size for bit, size in enumerate(_SERIALEM_BYTES) if second >> bit & 1)
    if kind == b"SERI" or (kind != b"AGAR" and first == flagged_bytes > 0):
        # SerialEM: the bytes for each view, and flags that say what they hold. The angle comes first.
        hundredths = _column(path, header, first, 0, np.dtype("i2").newbyteorder(order)) if second & 1 else None
        return None if hundredths is None else hundredths / 100, None

    # Agard: so many whole numbers and then so many floats for each view. FEI's older files do not give the counts.
    is_fei = "fei company" in labels.lower()
    n_integers, n_floats = (0, _FEI_FLOATS) if is_fei else (first, second)
    if not (is_fei or kind.strip(b"\0 ") in (b"AGAR", b"")) or n_integers < 0:
        return None, None
    floats = np.dtype("f4").newbyteorder(order)
    block_bytes = 4 * (n_integers + n_floats)
    pixel_m = _column(path, header, block_bytes, 4 * _FEI_PIXEL, floats) if n_floats == _FEI_FLOATS else None
    return _column(path, header, block_bytes, 4 * n_integers, floats), pixel_m


def read(path: Path, wishes: Wishes) -> RawScan:
    """A tilt series, with one view in each section."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # older headers lack the map ID and the machine stamp
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
            labels = file.header.label.tobytes().decode("latin-1")
    notes: list[str] = []
    shape = int(header.nz), int(header.ny), int(header.nx)
    if min(shape) < 1:
        raise InputError(
            f"{path.name} is not an MRC file, or is damaged: its header gives the shape {shape}. "
            "Copy or export it again."
        )
    header_angles, pixel_m = _extended_header(path, header, labels)
    kind, zero = _pixel_type(header, notes)
    data = Mapped(path, shape, kind, header.nbytes + int(header.nsymbt))
    pitch_mm, row_pitch_mm = (
        None if (angstrom := float(length) / max(1, int(count))) in (0, 1) else angstrom * 1e-7  # both mean "not set"
        for length, count in ((header.cella.x, header.mx), (header.cella.y, header.my))
    )
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    tilts = next((beside[name] for end in (".tlt", ".rawtlt") if (name := path.stem.lower() + end) in beside), None)
    angles = None
    if tilts and not wishes.has_angles:
        angles = read_angles(tilts)[0]
        notes.append(f"The angles are from {tilts.name}.")
    elif header_angles is not None and np.ptp(header_angles) > 0 and not wishes.has_angles:
        angles = header_angles
        notes.append("The angles are from the file's header.")
    if pixel_m is not None and pitch_mm is None and 0 < pixel_m[0] < 1e-3:
        pitch_mm = float(pixel_m[0]) * 1e3
        row_pitch_mm = None
    if tilt := re.search(r"tilt axis angle\s*=\s*([-\d.]+)", labels, re.IGNORECASE):
        notes.append(f"The header's tilt axis angle, {tilt[1]}°, is ignored: aligning a series does not update it.")
    if (order := (int(header.mapc), int(header.mapr), int(header.maps))) not in ((1, 2, 3), (0, 0, 0)):
        notes.append(f"The header's axis order {order} is ignored; each section is taken as one view.")
    if not wishes.has_axis:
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
