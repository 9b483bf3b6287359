"""Python's values as the text that an option holds. Text is what flags, fields and saved files have in common."""

import hashlib
import os
import tempfile
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

if TYPE_CHECKING:
    from napari_doublemodel.base.arrays import Array


def range_text(value: object) -> object:
    """ "A:B" for a slice, a range or a pair. Any other value is left to the option's own check."""
    if isinstance(value, slice | range):
        if value.step not in (None, 1):
            raise ValueError("it cannot have a step")
        value = value.start, value.stop
    if isinstance(value, tuple | list) and len(value) == 2:
        if not all(end is None or (isinstance(end, Integral) and int(end) >= 0) for end in value):
            raise ValueError("its ends should be whole numbers, counted from 0")
        return ":".join("" if end is None else str(end) for end in value)
    return value


def file_of_array(array: "Array", what: str) -> str:
    """The path of a .npy file with these values, in the user's folder for the data of programs.

    A saved run then finds them again, as it finds any other file. Equal arrays share one file.
    """
    import numpy as np
    from platformdirs import user_data_path

    digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).hexdigest()[:16]
    for home in (user_data_path("napari-doublemodel", False), Path(tempfile.gettempdir(), "napari-doublemodel")):
        path = home / "arrays" / f"{what}-{digest}.npy"
        with suppress(OSError):
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                draft = path.with_name(f"{uuid4().hex}.npy")  # another process may be reading the final name
                np.save(draft, array)
                draft.replace(path)
            return os.fspath(path)
    raise ValueError("no folder can be written to, to keep the array in. Save it with numpy.save, and give that file")
