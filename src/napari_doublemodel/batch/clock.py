"""How long the rest of a batch will take, judged by the scans so far."""

import time

from napari_doublemodel.base.jobs import Event, Progress
from napari_doublemodel.volume.events import Slices
from napari_doublemodel.volume.forecast import duration


class Clock:
    """Scans that failed, or whose results were there already, say nothing of the others, and do not count."""

    def __init__(self, n_scans: int) -> None:
        self._n_scans = n_scans
        self._n_ended = 0
        self._took_s: list[float] = []
        self._began = time.monotonic()
        self._left_of_this_s: float | None = None

    def end_scan(self, *, counts: bool) -> None:
        if counts:
            self._took_s.append(time.monotonic() - self._began)
        self._n_ended += 1
        self._began = time.monotonic()
        self._left_of_this_s = None

    def _left_s(self) -> float | None:
        so_far_s = time.monotonic() - self._began
        if self._left_of_this_s is None and not self._took_s:
            return None
        each_s = sum(self._took_s) / len(self._took_s) if self._took_s else so_far_s + (self._left_of_this_s or 0)
        this_s = max(each_s - so_far_s, 0) if self._left_of_this_s is None else self._left_of_this_s
        return this_s + each_s * (self._n_scans - self._n_ended - 1)

    def progress(self, name: str, event: Event | None = None) -> Progress:
        """Of the whole batch. The `event` is the latest of the scan under way."""
        if isinstance(event, Slices) and event.left_s is not None:
            self._left_of_this_s = event.left_s
        text = f"Scan {self._n_ended + 1} of {self._n_scans}: {name}"
        if (left_s := self._left_s()) is not None:
            text += f". About {duration(left_s)} left in all."
        return Progress(text, self._n_ended / self._n_scans)
