"""The surface of the solid, by marching cubes (Lewiner and others 2003), a slab at a time."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np
from skimage.measure import marching_cubes

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.quantify.segmentation import Segmentation
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.save.ownership import check_file
from napari_doublemodel.save.seal import BLANK_SEAL, is_sealed, sealed_file

_SLAB_VOXELS = 8e6
_STL_HEADER_BYTES = 80
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
_PLY_FACE = np.dtype([("n_corners", "u1"), ("corners", "<i4", 3)])
_MOST_TRIANGLES = 2**31 - 1


def check_surface(path: Path, voxels: Reconstruction, *, overwrite: bool) -> None:
    """Refuse what cannot be written, before any work."""
    if path.suffix.lower() not in (".stl", ".ply"):
        raise InputError(f"A surface is saved as .stl or .ply, not as {path.name!r}. Change the name's ending.")
    if voxels.shape[0] < 2:
        raise InputError("One slice has no surface. Reconstruct a volume, and measure that.")
    if voxels.placement.unit != "mm":
        raise InputError("A surface is written in mm, and the scan had no pitch. Give the voxel size (--voxel-size).")
    check_file(path, is_sealed, voxels.sources, overwrite=overwrite)


def _above_threshold(segmentation: Segmentation, index: int) -> F32:
    """In units of the contrast, with a border of air. Solid outside the region, and all beyond the ends, is air too."""
    if not 0 <= index < segmentation.voxels.shape[0]:
        return np.full(np.add(segmentation.voxels.shape[1:], 2), -0.5, np.float32)
    image, region, _ = segmentation.plane(index)
    heights = (image - np.float32(segmentation.threshold)) / np.float32(segmentation.greys.contrast)
    heights[~region & (heights >= 0)] = -0.5
    heights[np.abs(heights) < 1e-3] = 1e-3  # a corner on a voxel's centre would give triangles without area
    return np.pad(heights, 1, constant_values=-0.5)


def _slabs(segmentation: Segmentation) -> Iterator[tuple[int, int, F32]]:
    """The first and the last slice of each, and its values. Neighbours share a slice."""
    n_slices, height, width = segmentation.voxels.shape
    depth = max(2, int(_SLAB_VOXELS / (height * width)))
    shared = _above_threshold(segmentation, -1)
    for first in range(-1, n_slices, depth):
        last = min(first + depth, n_slices)
        slab = np.stack([shared, *(_above_threshold(segmentation, index) for index in range(first + 1, last + 1))])
        shared = slab[-1]
        yield first, last, slab


class _Stl:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.n_triangles = 0
        file.write(BLANK_SEAL.encode().ljust(_STL_HEADER_BYTES + 4))

    def add(self, corners_mm: F32, faces: Array, *_: object) -> None:
        triangles = np.zeros(len(faces), _STL_TRIANGLE)
        triangles["corners"] = corners = corners_mm[faces]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).astype(np.float64)
        triangles["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        self._file.write(triangles.tobytes())
        self.n_triangles += len(faces)

    def end(self) -> None:
        self._file.seek(_STL_HEADER_BYTES)
        self._file.write(self.n_triangles.to_bytes(4, "little"))


class _Ply:
    """It lists each corner once, so those in a shared slice are matched with the slab before."""

    def __init__(self, file: IO[bytes], waiting_faces: IO[bytes]) -> None:
        self._file = file
        self._faces = waiting_faces
        self.n_triangles = 0
        self._n_corners = 0
        self._shared: dict[bytes, int] = {}
        self._write_header()

    def _write_header(self) -> None:
        """The counts have room to grow."""
        lines = ["ply", "format binary_little_endian 1.0", f"comment {BLANK_SEAL}", "comment lengths in mm"]
        lines += [f"element vertex {self._n_corners:010}", *(f"property float {axis}" for axis in "xyz")]
        lines += [f"element face {self.n_triangles:010}", "property list uchar int vertex_indices", "end_header", ""]
        self._file.write("\n".join(lines).encode())

    def add(self, corners_mm: F32, faces: Array, in_first_slice: Array, in_last_slice: Array) -> None:
        numbers = np.full(len(corners_mm), -1)
        numbers[in_first_slice] = [self._shared.get(each.tobytes(), -1) for each in corners_mm[in_first_slice]]
        is_new = numbers < 0
        numbers[is_new] = self._n_corners + np.arange(np.count_nonzero(is_new))
        self._shared = {corners_mm[k].tobytes(): int(numbers[k]) for k in np.flatnonzero(in_last_slice)}
        self._file.write(corners_mm[is_new].tobytes())
        listed = np.zeros(len(faces), _PLY_FACE)
        listed["n_corners"], listed["corners"] = 3, numbers[faces]
        self._faces.write(listed.tobytes())
        self._n_corners += int(np.count_nonzero(is_new))
        self.n_triangles += len(faces)

    def end(self) -> None:
        self._faces.seek(0)
        shutil.copyfileobj(self._faces, self._file)
        self._file.seek(0)
        self._write_header()


def surface_job(segmentation: Segmentation, voxels: Reconstruction, path: Path, *, overwrite: bool) -> Job[int]:
    """Write a closed surface where the `voxels` lie in mm, with its normals outward. Returns its triangles."""
    check_surface(path, voxels, overwrite=overwrite)
    with sealed_file(path) as draft, draft.open("wb") as file, TemporaryFile(dir=draft.parent) as waiting:
        writer = _Stl(file) if path.suffix.lower() == ".stl" else _Ply(file, waiting)
        for first, last, slab in _slabs(segmentation):
            yield Progress("Making the surface", last / voxels.shape[0])
            if slab.max() < 0:
                continue
            corners, faces, *_ = marching_cubes(slab, 0.0)
            places = corners.astype(np.float64) + np.array([first, -1, -1])
            corners_mm = np.add(voxels.placement.origin, places * voxels.placement.voxel)[:, ::-1]
            writer.add(np.ascontiguousarray(corners_mm, "<f4"), faces, places[:, 0] == first, places[:, 0] == last)
            if writer.n_triangles > _MOST_TRIANGLES:
                raise InputError("The surface has more triangles than a file can hold. Measure a smaller region.")
        writer.end()
    return writer.n_triangles
