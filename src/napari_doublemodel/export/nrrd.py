"""NRRD: a header in text, and then the voxels. The libraries for it hold the whole volume in memory."""

from pathlib import Path

from napari_doublemodel.export.levels import Levels
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.save.seal import BLANK_SEAL

_TYPES = {8: "uint8", 16: "uint16", 32: "float"}
_IN_ASCII = str.maketrans({"°": " degrees", "²": "^2"})


def begin_nrrd(path: Path, result: Reconstruction, levels: Levels) -> int:
    """Write the header. Returns where in the file the voxels begin."""
    depth, height, width = result.placement.voxel
    z, y, x = result.placement.origin
    lines = [
        "NRRD0004",
        f"# {BLANK_SEAL}",
        f"type: {_TYPES[levels.bits]}",
        "dimension: 3",
        "space: left-posterior-superior",  # it is right-handed, as our coordinates are
        f"sizes: {result.shape[2]} {result.shape[1]} {result.shape[0]}",
        f"space directions: ({width!r},0,0) (0,{height!r},0) (0,0,{depth!r})",
        f"space origin: ({x!r},{y!r},{z!r})",
        *(['space units: "mm" "mm" "mm"'] if result.placement.unit == "mm" else []),
        "kinds: domain domain domain",
        "endian: little",
        "encoding: raw",
        f"value_slope:={levels.slope!r}",
        f"value_intercept:={levels.intercept!r}",
        f"value_unit:={levels.unit}",
        f"methods:={methods_paragraph(result).translate(_IN_ASCII)}",
    ]
    return path.write_bytes("\n".join([*lines, "", ""]).encode("ascii", errors="replace"))
