"""ASTRA's line projectors, on the CPU or with CUDA."""

import threading
import weakref
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from typing import Any

import astra
import numpy as np

from napari_doublemodel.base.arrays import F32, norm
from napari_doublemodel.projectors.vectors import view_vectors
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid, make_grid

# ASTRA's 2D CUDA code keeps the geometry in constant memory that all threads share, with no lock.
_GPU_LOCK = threading.Lock()
# Before 2.5, its fan-beam back-projection fails above this many views.
_MOST_CUDA_VIEWS = 2560
_ASTRA_TYPES = {"fan": ("fanflat_vec", "line_fanflat"), "parallel": ("parallel_vec", "line")}


class AstraProjector:
    """A `Projector` for slices that calls ASTRA."""

    def __init__(self, geometry: Geometry, grid: Grid, *, cuda: bool = False) -> None:
        self.geometry = geometry
        self.grid = grid
        # ASTRA's CUDA back-projection is not the exact transpose of its projection.
        self.step_margin = 0.75 if cuda else 1.0
        self.cost = 1.0 if cuda else 10.0
        self._volume = astra.create_vol_geom(grid.size, grid.size)
        self._suffix = "_CUDA" if cuda else ""
        self._lock: AbstractContextManager[Any] = _GPU_LOCK if cuda else nullcontext()

        geometry_type, cpu_projector = _ASTRA_TYPES[geometry.beam]
        vectors = view_vectors(geometry, grid, np.array(geometry.angles_deg))
        views_per_part = _MOST_CUDA_VIEWS if cuda else len(vectors)
        self._parts = []
        for first in range(0, len(vectors), views_per_part):
            part = slice(first, first + views_per_part)
            views = astra.create_proj_geom(geometry_type, geometry.shape[1], vectors[part])
            with self._lock:
                projector = astra.create_projector("cuda" if cuda else cpu_projector, views, self._volume)
            weakref.finalize(self, astra.projector.delete, projector)
            self._parts.append((part, views, projector))

    def forward(self, images: Sequence[F32]) -> list[F32]:
        sinograms = [np.zeros(self.geometry.shape, np.float32) for _ in images]
        for image, sinogram in zip(images, sinograms, strict=True):
            for part, views, projector in self._parts:
                self._run("FP", views, projector, self._scaled(image), sinogram[part])
        return sinograms

    def back(self, sinograms: Sequence[F32]) -> list[F32]:
        images = [np.zeros((self.grid.size, self.grid.size), np.float32) for _ in sinograms]
        for image, sinogram in zip(images, sinograms, strict=True):
            for part, views, projector in self._parts:
                of_part = np.zeros_like(image)
                self._run("BP", views, projector, of_part, self._scaled(sinogram[part]))
                image += of_part
        return images

    def _scaled(self, data: F32) -> F32:
        # ASTRA wants even its input writable; the product is a fresh copy.
        return np.ascontiguousarray(data * self.grid.pixel_mm, dtype=np.float32)

    def _run(self, name: str, views: Any, projector: int, image: F32, sinogram: F32) -> None:
        """ASTRA's direct calls exist only from 2.5, and `OpTomo` rounds the geometry until it no longer matches."""
        with self._lock, ExitStack() as cleanup:
            links = [astra.data2d.link("-vol", self._volume, image), astra.data2d.link("-sino", views, sinogram)]
            cleanup.callback(astra.data2d.delete, links)
            image_key = "VolumeDataId" if name == "FP" else "ReconstructionDataId"
            ids = {"ProjectorId": projector, image_key: links[0], "ProjectionDataId": links[1]}
            algorithm = astra.algorithm.create({"type": name + self._suffix, **ids})
            cleanup.callback(astra.algorithm.delete, algorithm)
            astra.algorithm.run(algorithm)


@cache
def why_no_cuda() -> str | None:
    """Why the CUDA projector is not offered, or None where it runs and agrees with the CPU."""
    if not astra.use_cuda():
        return "ASTRA finds no CUDA GPU"
    y, x = np.mgrid[:64, :64]
    blob = np.exp(-((x - 38) ** 2 + (y - 25) ** 2) / 128).astype(np.float32)
    angles_deg = np.arange(0.5, 360, 12)
    for geometry in (Geometry(angles_deg, 96, offset_px=2), Geometry(angles_deg, 96, 1, 200, 300, 2)):
        grid = make_grid(geometry, 64)
        cpu = AstraProjector(geometry, grid)
        views = cpu.forward([blob])
        try:
            gpu = AstraProjector(geometry, grid, cuda=True)
            pairs = [(views, gpu.forward([blob]), 0.02), (cpu.back(views), gpu.back(views), 0.1)]
        except Exception as error:  # ASTRA raises plain exceptions for driver faults
            return f"its CUDA projector fails ({error})"
        if not all(norm(ours[0] - theirs[0]) <= most * norm(ours[0]) for ours, theirs, most in pairs):
            return "its CUDA projector disagrees with the CPU"
    return None
