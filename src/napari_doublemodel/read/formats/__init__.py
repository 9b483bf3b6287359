"""The scan formats, by file suffix."""

from collections.abc import Callable
from pathlib import Path

from napari_doublemodel.read.formats import arrays, folder, hdf5, matlab, mrc, scanners
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan

Reader = Callable[[Path, ScanOptions], RawScan]

READERS: dict[str, Reader] = {
    ".mat": matlab.read,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nxs", ".nx"), hdf5.read),
    **dict.fromkeys(scanners.SUFFIXES, folder.read_with_metadata),
    **dict.fromkeys((".mrc", ".mrcs", ".st", ".ali"), mrc.read),
    **dict.fromkeys((".tif", ".tiff"), arrays.read_tiff),
    ".png": arrays.read_png,
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz,
}
