"""Bare arrays in .npy, .npz, TIFF, PNG and JPEG files."""

import zipfile
from pathlib import Path

import numpy as np
import tifffile

from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.base.npy import load_npy, load_npz
from napari_doublemodel.read.lazy import ImageFrames, Mapped, as_grey, colour_notes, read_picture, tiff_splits_by_row
from napari_doublemodel.read.named_arrays import find_scan
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

_SMALLER = "Crop or bin it first."


def read_npy(path: Path, wishes: Wishes) -> RawScan:
    """One array, which stays on disk."""
    array = load_npy(path, mapped=True)
    data = Mapped(path, array.shape, array.dtype, array.offset, "F" if np.isfortran(array) else "C")
    return RawScan(path.stem, data, path=path, whole_views=data.order == "F")


def read_npz(path: Path, wishes: Wishes) -> RawScan:
    """The scan among the named arrays."""
    with zipfile.ZipFile(path) as archive:
        require_memory(2 * sum(item.file_size for item in archive.infolist()), f"Loading {path.name}", _SMALLER)
    return find_scan(path, load_npz(path), wishes)


def read_png_or_jpeg(path: Path, wishes: Wishes) -> RawScan:
    """A sinogram as PNG or JPEG."""
    note = "A picture holds rescaled whole numbers, so the attenuation is in arbitrary units."
    return RawScan(path.stem, as_grey(read_picture(path)), path=path, notes=(note, *colour_notes(path)))


def read_tiff(path: Path, wishes: Wishes) -> RawScan:
    """A sinogram, or a stack with one view on each page."""
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page = file.pages.first
        shape = tuple(size for size in series.shape if size > 1) if len(series.shape) > 3 else series.shape
        if page.ndim == 3 and page.samplesperpixel <= 4 and page.photometric == 2 and page.planarconfig == 1:
            shape = (len(file.pages), page.imagelength, page.imagewidth)
            frames = ImageFrames(tuple((path, k) for k in range(shape[0])), shape[1:])
            grey = as_grey(page.asarray())
            return RawScan(
                path.stem, grey if shape[0] == 1 else frames, path=path, whole_views=True, notes=colour_notes(path)
            )
        if page.ndim == 2 and len(shape) == 2 and len(file.pages) > 1 and file.pages[1].shape == page.shape:
            shape = (len(file.pages), *shape)  # written a page at a time
        elif series.dataoffset is not None:
            mapped = Mapped(path, shape, series.dtype.newbyteorder(file.byteorder), series.dataoffset)
            return RawScan(path.stem, mapped, path=path)
        if page.ndim != 2 or len(shape) > 3:
            require_memory(2 * series.nbytes, f"Loading {path.name}", _SMALLER)
            return RawScan(path.stem, series.asarray().reshape(shape), path=path)
        frames = ImageFrames(
            tuple((path, k) for k in range(shape[0] if len(shape) == 3 else 1)), (shape[-2], shape[-1])
        )
        if len(shape) == 3:
            return RawScan(path.stem, frames, path=path, whole_views=not tiff_splits_by_row(page))
        require_memory(4 * series.nbytes, f"Loading {path.name}", _SMALLER)
        return RawScan(path.stem, frames[:, :, :][0], path=path)
