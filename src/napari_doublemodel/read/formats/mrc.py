"""MRC tilt series, with the tilt axis along the image's y and the angles in a .tlt file beside them."""

from pathlib import Path

import mrcfile

from napari_doublemodel.read.angle_list import read_angles
from napari_doublemodel.read.lazy import Mapped
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan


def read(path: Path, options: ScanOptions) -> RawScan:
    with mrcfile.open(path, header_only=True) as file:
        header = file.header
        shape = (int(header.nz), int(header.ny), int(header.nx))
        data = Mapped(path, shape, mrcfile.utils.data_dtype_from_header(header), header.nbytes + int(header.nsymbt))
        pitch_angstrom = float(header.cella.x) / max(1, int(header.mx))
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    tilts = next((beside[name] for end in (".tlt", ".rawtlt") if (name := path.stem.lower() + end) in beside), None)
    tilts = None if options.angles else tilts
    return RawScan(
        path.stem,
        data,
        ordered=True,
        path=path,
        angles=read_angles(tilts)[0] if tilts else None,
        angle_unit="deg",
        pitch_mm=pitch_angstrom * 1e-7 if pitch_angstrom not in (0, 1) else None,  # both mean "not set"
        projections=True,
        likely_values="intensities",
        notes=("The tilt axis is taken to be vertical." + (f" The angles are from {tilts.name}." if tilts else ""),),
    )
