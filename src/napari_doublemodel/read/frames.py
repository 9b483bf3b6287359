"""One scan out of an array whose first axis is time or energy."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.read.lazy import files_of
from napari_doublemodel.scan.raw import RawScan, Sliceable

# The dock offers a choice among so many at most.
_MOST_OFFERED = 1000


@dataclass(frozen=True, eq=False)
class _Frame:
    data: Sliceable
    index: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[1:]

    @property
    def files(self) -> Iterable[Path]:
        return files_of(self.data)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return np.asarray(self.data[(slice(self.index, self.index + 1), *key)][0])


class SeveralFramesError(AmbiguousError):
    """The array holds several scans, and none was chosen."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        message = (
            f"{name} has shape {shape}, which is {shape[0]} scans in one array, so choose one of them from 0 to "
            f"{shape[0] - 1} with --frame."
        )
        super().__init__(message, "frame", [str(index) for index in range(min(shape[0], _MOST_OFFERED))])
        self.n_frames = shape[0]


def with_frame(raw: RawScan, index: int | None) -> RawScan:
    """The scan that `--frame` names. An array of four axes needs one, unless it holds only one."""
    shape = raw.data.shape
    if index is None and (len(shape) != 4 or 0 in shape):
        return raw
    if index is None and shape[0] > 1:
        raise SeveralFramesError(raw.name, shape)
    index = index or 0
    if len(shape) < 3:
        raise InputError(
            f"{raw.name} has shape {shape}, and holds no series of scans. Leave the frame blank (--frame)."
        )
    if index >= shape[0]:
        raise InputError(f"{raw.name} has frames 0 to {shape[0] - 1}, and no frame {index}. Choose another (--frame).")

    data = raw.data[index] if isinstance(raw.data, np.ndarray) else _Frame(raw.data, index)
    # The angles may have a row for each frame too.
    angles = raw.angles
    if angles is not None and angles.size == shape[0] * shape[1]:
        angles = angles.reshape(shape[0], -1)[index]
    note = f"Frame {index} of 0 to {shape[0] - 1} was read."
    return replace(raw, name=f"{raw.name} frame {index}", data=data, angles=angles, notes=(*raw.notes, note))
