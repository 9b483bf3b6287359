"""Compiling a slice's kernels ahead of their first use. Those of 3D wait until they are needed.

Run as a module, it fills numba's cache on disk.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import psutil

from napari_doublemodel.base.compiled import is_compiled
from napari_doublemodel.base.threads import cores, in_parallel
from napari_doublemodel.choose import rotate
from napari_doublemodel.choose.loop import choose_alpha
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import ssim
from napari_doublemodel.projectors import kernels, splat
from napari_doublemodel.projectors.shared import SharedProjector
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve import anderson, fbp, gradient_prox

_LONGEST_S = 300


def _disc() -> Scan:
    view = np.sqrt(np.maximum(0, 36 - (np.arange(24) - 11.5) ** 2))
    return Scan(np.tile(view, (8, 1)), Geometry(np.arange(8) * 22.5, 24))


def warm_up() -> None:
    """Compile what a slice needs, by reconstructing a tiny one."""
    choose_alpha(_disc(), Settings(alpha=1))


def _from_the_other_end() -> None:
    """What `warm_up` needs last, so that it finds that on disk; then the twins' shared projector."""
    scan = _disc()
    image = np.ones((24, 24), np.float32)
    ssim.ssim(image, rotate.turn_back(image, 10.0), image > 0)
    grid = make_grid(scan.geometry)
    fbp.fbp(scan.sinogram, scan.geometry, grid)
    mixer = anderson.Anderson(2, 2, 2)
    for move in np.eye(2, dtype=np.float32):
        mixer.improve(move.copy(), move)
    SharedProjector(scan.geometry, grid, 22.5, 1).forward([image, image])


def fill_cache() -> None:
    """In two other processes: numba compiles on one core, and holds the GIL, which would make a window stutter."""
    commands = [[sys.executable, "-m", __name__, str(os.getpid()), *part] for part in ([], ["other-end"])[: cores()]]
    in_parallel(
        [partial(subprocess.run, each, capture_output=True, timeout=_LONGEST_S, check=False) for each in commands]
    )


def is_cached() -> bool:
    """Whether those kernels can be loaded from disk."""
    return all(map(is_compiled, (kernels, splat, gradient_prox, anderson, fbp, rotate, ssim)))


def _end_with(pid: int) -> None:
    """However the window ends, even if it is killed."""
    with contextlib.suppress(psutil.Error):
        window = psutil.Process(pid)
        while window.is_running() and window.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)
    os._exit(0)


if __name__ == "__main__":
    for pid in sys.argv[1:2]:
        threading.Thread(target=_end_with, args=(int(pid),), daemon=True).start()
    if "other-end" in sys.argv:
        _from_the_other_end()
    else:
        warm_up()
