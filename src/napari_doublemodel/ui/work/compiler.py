"""Getting the kernels ready in the background, once for each process."""

import contextlib
import threading
from functools import cache

from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose import warm_up
from napari_doublemodel.choose.settings import BACKENDS
from napari_doublemodel.projectors import why_unavailable

COMPILING = "The code is being compiled for this computer. This happens only once…"


class Compiler:
    """Starts compiling, or loading from the cache, as soon as it is made."""

    def __init__(self) -> None:
        self.compiling = not warm_up.is_cached()
        self.backends = ["numba"]
        self.finished = threading.Event()
        self._usable = threading.Event()
        threading.Thread(target=self._work, name="doublemodel-compiler", daemon=True).start()

    def _work(self) -> None:
        # A fault here comes back in the first run, which can report it.
        with contextlib.suppress(Exception):
            if self.compiling:
                warm_up.fill_cache()
            warm_up.warm_up()
        self.compiling = False
        self._usable.set()
        self.backends = [name for name in BACKENDS if why_unavailable(name) is None]
        self.finished.set()

    def wait(self) -> Job[None]:
        while not self._usable.wait(0.05):
            yield Progress(COMPILING if self.compiling else "Starting…")


@cache
def compiler() -> Compiler:
    """The one compiler of this process."""
    return Compiler()
