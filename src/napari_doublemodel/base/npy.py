"""Reading NumPy's files from several threads.

NumPy reads a file's header with Python's own parser. Before Python 3.11.8, that parser can raise a SystemError when two
threads use it at once (https://github.com/python/cpython/issues/106905). So the threads take turns.
"""

from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

_PARSER = Lock()


def load_npy(path: Path, *, mapped: bool = False) -> Any:
    """The array of a .npy file. One that is `mapped` is read-only, and is read only as it is used."""
    with _PARSER:
        return np.load(path, mmap_mode="r" if mapped else None)


def load_npz(path: Path) -> dict[str, Any]:
    """The arrays of a .npz file, by name. Python objects are never loaded."""
    arrays = {}
    with _PARSER, np.load(path) as file:
        for name in file:
            try:
                arrays[name] = file[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
    return arrays
