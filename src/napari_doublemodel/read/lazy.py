"""Arrays that stay on disk. They hold only a path, so they can be sent to Dask workers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
import tifffile
from PIL import Image

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.hdf5_items import files_behind
from napari_doublemodel.scan.raw import Sliceable

try:
    import hdf5plugin  # noqa: F401  (registers bitshuffle, LZ4, Blosc and other filters)
except ImportError:
    _FILTERS = "hdf5plugin provides, which is not installed (it has no wheel for Windows on ARM)"
else:
    _FILTERS = "neither h5py nor hdf5plugin has"


# The weights of red, green and blue, as `skimage.color.rgb2gray` has them.
_LUMINANCE = np.array([0.2125, 0.7154, 0.0721], np.float32)
COLOUR_NOTE = (
    "The picture is in colour, and its brightness was read as grey. If the colours come from a colour map, "
    "the values are distorted: use the measured grey values if you have them."
)


def files_of(data: object) -> Iterable[Path]:
    """Those that an array is read from, as far as that is known."""
    return getattr(data, "files", ())


@dataclass(frozen=True)
class Mapped:
    """Plain binary data, mapped afresh for each read so that memory stays flat."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        if self.path.stat().st_size < self.offset + math.prod(self.shape) * self.dtype.itemsize:
            raise InputError(f"{self.path.name} is truncated: too short for its shape {self.shape}. Copy it again.")

    @property
    def files(self) -> list[Path]:
        return [self.path]

    def __getitem__(self, key: Any) -> Array:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)[key])


@dataclass(frozen=True, eq=False)
class Hdf5Array:
    """A dataset or, with `frames`, some of its frames in rising order."""

    path: Path
    name: str
    stored_shape: tuple[int, ...]
    frames: Array | None = None
    swapped: bool = False
    """The file has [row, frame, column]."""

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.stored_shape
        if len(shape) != 3:
            return shape
        count, rows = (shape[1], shape[0]) if self.swapped else shape[:2]
        return count if self.frames is None else len(self.frames), rows, shape[2]

    @property
    def files(self) -> list[Path]:
        with h5py.File(self.path, "r") as file:
            return list(dict.fromkeys([self.path, *files_behind(file[self.name], self.name)]))

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        try:
            with h5py.File(self.path, "r") as file:
                dataset = file[self.name]
                if self.swapped:
                    return np.asarray(dataset[key[1], key[0], key[2]]).swapaxes(0, 1)
                if self.frames is None:
                    return np.asarray(dataset[key])
                wanted = self.frames[key[0]]
                runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
                return np.concatenate([dataset[run[0] : run[-1] + 1, key[1], key[2]] for run in runs])
        except (OSError, KeyError) as error:
            raise InputError(
                f"{self.name} in {self.path.name} cannot be read ({error}). The file may be damaged, or "
                f"compressed with a filter that {_FILTERS}; save it again with gzip or no compression."
            ) from None


@dataclass(frozen=True, eq=False)
class _Flipped:
    data: Sliceable
    flips: tuple[bool, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def files(self) -> Iterable[Path]:
        return files_of(self.data)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        spans = [range(count)[part] for count, part in zip(self.shape, key, strict=True)]
        mirrored = [slice(count - span.stop, count - span.start) for count, span in zip(self.shape, spans, strict=True)]
        part = self.data[tuple(mirrored[axis] if flip else key[axis] for axis, flip in enumerate(self.flips))]
        return np.flip(np.asarray(part), tuple(np.flatnonzero(self.flips).tolist()))


def flipped(frames: Sliceable, down: bool, across: bool) -> Sliceable:
    """The frames [frame, row, column] upside down, or mirrored left to right, without reading them."""
    return _Flipped(frames, (False, down, across)) if down or across else frames


def splits_by_row(dataset: h5py.Dataset, row_axis: int) -> bool:
    """Whether a few rows can be read without unpacking whole views."""
    return dataset.chunks is None or dataset.compression is None or dataset.chunks[row_axis] <= 16


def is_tiff(path: Path) -> bool:
    """Judging by the name."""
    return path.suffix.lower() in (".tif", ".tiff")


def _channels_last(image: Array) -> Array:
    return image if image.shape[-1] <= 4 else np.moveaxis(image, 0, -1)


def is_colour(image: Array) -> bool:
    """Grey pictures are often saved with three equal channels, and perhaps an opaque fourth. Those do not count."""
    if image.ndim == 2:
        return False
    channels = _channels_last(image)
    return channels.shape[-1] > 2 and any((channels[..., k] != channels[..., 0]).any() for k in (1, 2))


def as_grey(image: Array) -> Array:
    """A picture as [row, column]. Of a colour picture, that is its brightness."""
    if image.ndim == 2:
        return image
    channels = _channels_last(image)
    if not is_colour(image):
        return channels[..., 0]
    brightness = np.asarray(channels[..., :3] @ _LUMINANCE)
    return brightness if image.dtype.kind == "f" else np.round(brightness).astype(image.dtype)


def read_picture(path: Path) -> Array:
    """A PNG or JPEG as [row, column], or as [row, column, channel]."""
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB") if image.mode in ("P", "CMYK", "YCbCr") else image)


def colour_notes(path: Path) -> tuple[str, ...]:
    """The note for an image file whose first picture is in colour."""
    if is_tiff(path):
        with tifffile.TiffFile(path) as file:
            picture = file.pages.first.asarray() if file.pages.first.ndim == 3 else np.zeros((1, 1))
    else:
        picture = read_picture(path)
    return (COLOUR_NOTE,) if is_colour(picture) else ()


def frame_shape(path: Path) -> tuple[int, int]:
    """An image's rows and columns, from its header."""
    if not is_tiff(path):
        with Image.open(path) as image:
            return image.height, image.width
    with tifffile.TiffFile(path) as file:
        return file.pages.first.imagelength, file.pages.first.imagewidth


def splits_image_by_row(path: Path) -> bool:
    """Whether a few rows of an image file can be read without unpacking all of it."""
    if not is_tiff(path):
        return False
    with tifffile.TiffFile(path) as file:
        return file.pages.first.ndim == 2 and tiff_splits_by_row(file.pages.first)


@dataclass(frozen=True)
class ImageFrames:
    """One frame for each (file, page); of a TIFF, only the strips that hold the rows asked for are read."""

    pages: tuple[tuple[Path, int], ...]
    frame_shape: tuple[int, int]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.pages), *self.frame_shape

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(path for path, _ in self.pages))

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        first, last, step = key[1].indices(self.frame_shape[0])
        wanted: dict[Path, list[int]] = {}
        for path, page in self.pages[key[0]]:
            wanted.setdefault(path, []).append(page)
        frames = []
        for path, pages in wanted.items():
            try:
                if not is_tiff(path):
                    frames.append(self._checked(path.name, as_grey(read_picture(path)))[key[1:]].copy())
                    continue
                with tifffile.TiffFile(path) as file:
                    frames += [self._rows(file, page, first, last)[::step, key[2]].copy() for page in pages]
            except InputError:
                raise
            except Exception as error:  # each codec has errors of its own
                raise InputError(
                    f"{path.name} cannot be read; it may be truncated ({error}). Copy it again, or leave that "
                    "view out (--skip-views)."
                ) from None
        return np.stack(frames)

    def _checked(self, name: str, frame: Any) -> Any:
        if frame.shape != self.frame_shape:
            raise InputError(
                f"{name} has shape {frame.shape}, and the first view has {self.frame_shape}. Move it out of the series."
            )
        return frame

    def _rows(self, file: tifffile.TiffFile, index: int, first: int, last: int) -> Array:
        page = file.pages[index].aspage()
        if page.ndim == 3:
            return np.asarray(self._checked(file.filename, as_grey(page.asarray()))[first:last])
        self._checked(file.filename, page)
        handle = file.filehandle
        width = self.frame_shape[1]
        if page.is_final and page.dtype is not None:
            dtype = page.dtype.newbyteorder(file.byteorder)
            handle.seek(page.dataoffsets[0] + first * width * dtype.itemsize)
            return np.frombuffer(handle.read((last - first) * width * dtype.itemsize), dtype).reshape(
                last - first, width
            )
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            # Pillow decodes LZW, for which tifffile needs imagecodecs.
            with Image.open(handle.path) as image:
                image.seek(index)
                return np.asarray(image)[first:last]
        if page.is_tiled:
            return page.asarray()[first:last]
        height = page.rowsperstrip
        strips = []
        for strip in range(first // height, (last - 1) // height + 1):
            handle.seek(page.dataoffsets[strip])
            strips.append(
                np.reshape(np.asarray(page.decode(handle.read(page.databytecounts[strip]), strip)[0]), (-1, width))
            )
        return np.concatenate(strips)[first % height : first % height + last - first]


def tiff_splits_by_row(page: tifffile.TiffPage) -> bool:
    """Whether a few rows of a page can be read without unpacking all of it."""
    return page.is_final or (
        page.compression in tifffile.TIFF.DECOMPRESSORS and not page.is_tiled and page.rowsperstrip <= 16
    )
