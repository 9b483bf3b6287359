"""The steps of a run with their images, as stacks that napari's slider can replay."""

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.choose.records import Frame, Preview, Step
from napari_doublemodel.choose.rotate import turn_back

MEMORY_CAP_BYTES = 256 * 2**20


class History:
    """Past the cap, the oldest images are dropped; their points stay on the curve."""

    def __init__(self, size: int) -> None:
        self._buffer = np.zeros((3, max(4, MEMORY_CAP_BYTES // (12 * size**2)), size, size), np.float32)
        self.planes: list[Step] = []
        self.curve: dict[float, Step] = {}
        self.revision = 0
        self.stacks: tuple[F32, ...] = ()
        """Grid A, grid B and the disagreement, with one more plane while a solve is under way."""

    def add(self, frame: Frame) -> None:
        self.curve[frame.step.alpha] = frame.step
        self._write(frame.image, frame.twin, frame.disagreement)
        self.planes.append(frame.step)

    def preview(self, preview: Preview) -> None:
        earlier = self._buffer[2, len(self.planes) - 1] if self.planes else self._buffer[2, 0]
        self._write(preview.image, turn_back(preview.turned_twin, preview.theta_deg), earlier)

    def drop_preview(self) -> None:
        self._expose(len(self.planes))

    def _write(self, *images: F32) -> None:
        if len(self.planes) == self._buffer.shape[1]:
            drop = len(self.planes) // 4
            for plane in range(len(self.planes) - drop):
                self._buffer[:, plane] = self._buffer[:, plane + drop]
            del self.planes[:drop]
        for stack, image in zip(self._buffer, images, strict=True):
            stack[len(self.planes)] = image
        self.revision += 1
        self._expose(len(self.planes) + 1)

    def _expose(self, count: int) -> None:
        if not self.stacks or len(self.stacks[0]) != count:
            self.stacks = tuple(self._buffer[:, :count]) if count else ()
