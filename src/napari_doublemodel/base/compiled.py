"""Compiling kernels with numba, and keeping their machine code for as long as it is right."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp", "nnan", "ninf", "afn"}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rf"^from {_PACKAGE.name}\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _imported(path: Path) -> Iterator[Path]:
    for module, names in _IMPORT.findall(_source(path)):
        home = _PACKAGE.joinpath(*module.split("."))
        if home.is_dir():
            inner = (home / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names)))
            yield from filter(Path.is_file, inner)
        else:
            yield home.with_suffix(".py")


@cache
def _built_from(path: Path) -> str:
    """A digest of a module and of all of ours that it imports. Numba itself looks at the module alone."""
    files = [path]
    for file in files:
        files += [each for each in dict.fromkeys(_imported(file)) if each not in files]
    return hashlib.sha256("".join(map(_source, files)).encode()).hexdigest()[:8]


class _ForgivingCache(FunctionCache):
    """A cache only saves time. So a damaged one is emptied, and one that cannot be written is done without."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # a cut file fails wherever the cut happens to be
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def kernel(function: _Function) -> _Function:
    """Compile a function with numba, and keep its machine code on disk.

    Kernels are serial and release the GIL, so our own threads share the work. numba's `parallel=True` aborts the
    process when two threads use it under the workqueue layer, which is the usual one on macOS.
    """
    # Numba names the cache's files after this.
    function.__qualname__ += f"_{_built_from(Path(function.__code__.co_filename))}"
    compiled: Any = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no folder can be written to
        compiled._cache = _ForgivingCache(function)  # type: ignore[no-untyped-call]
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A part of a kernel that has a name of its own. It is compiled into its caller, so that the call costs nothing."""
    return cast(_Function, numba.njit(inline="always", fastmath=_FAST_MATH, error_model="numpy")(function))


def is_compiled(module: ModuleType) -> bool:
    """Whether numba would load any of the module's own kernels from disk. It has no public way to ask."""
    own = [each for each in vars(module).values() if hasattr(each, "py_func") and each.__module__ == module.__name__]
    try:
        return any(each._cache._cache_file._load_index() for each in own)
    except Exception:  # a damaged index, or a numba that keeps it elsewhere
        return False
