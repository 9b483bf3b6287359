"""Compiling kernels with numba, and keeping their machine code for as long as it is right."""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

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


def kernel(function: _Function) -> _Function:
    """Compile a function with numba, and keep its machine code on disk.

    Kernels are serial and release the GIL, so our own threads share the work. numba's `parallel=True` aborts the
    process when two threads use it under the workqueue layer, which is the usual one on macOS.
    """
    # Numba names the cache's files after this.
    function.__qualname__ += f"_{_built_from(Path(function.__code__.co_filename))}"
    return cast(_Function, numba.njit(nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy")(function))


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
