"""Compiling every kernel ahead of its first use. Run as a module, it fills numba's cache on disk."""

import inspect
import sys
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.choose import rotate
from napari_doublemodel.choose.loop import choose_alpha
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import ssim
from napari_doublemodel.projectors import kernels
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve import anderson, fbp, gradient_prox


def warm_up() -> None:
    view = np.sqrt(np.maximum(0, 36 - (np.arange(24) - 11.5) ** 2))
    choose_alpha(Scan(np.tile(view, (8, 1)), Geometry(np.arange(8) * 22.5, 24)), Settings(alpha=1))


def is_cached() -> bool:
    """Whether each module of kernels has compiled code on disk that is newer than its source."""

    def cached(module: Any) -> bool:
        source = Path(inspect.getfile(module))
        folder = next(Path(each.stats.cache_path) for each in vars(module).values() if hasattr(each, "py_func"))
        indexes = folder.glob(f"{source.stem}.*.py{sys.version_info.major}{sys.version_info.minor}*.nbi")
        return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)

    return all(cached(module) for module in (kernels, gradient_prox, anderson, fbp, rotate, ssim))


if __name__ == "__main__":
    warm_up()
