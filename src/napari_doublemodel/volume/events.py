"""What the work on a volume reports."""

from dataclasses import dataclass

from napari_doublemodel.base.jobs import Event, Progress
from napari_doublemodel.volume.store import Store


@dataclass(frozen=True)
class Begun(Event):
    """The output exists, and slices are about to arrive in it."""

    store: Store
    name: str
    is_part: bool = False
    """Whether it is only one part of the volume that was asked for."""


@dataclass(frozen=True)
class Slices(Progress):
    """Progress, with the slices of the output that are finished."""

    finished: frozenset[int] = frozenset()
    previewed: frozenset[int] = frozenset()
    """The slices that FDK has filled."""
    left_s: float | None = None
