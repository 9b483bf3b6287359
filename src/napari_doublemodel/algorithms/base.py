"""What an algorithm is, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from napari_doublemodel.base.arrays import F32, Array, Mask, Views
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.solve.solver import TIGHT


@dataclass(frozen=True, eq=False)
class Request:
    """What is asked for. It needs no data."""

    geometry: ScanGeometry
    settings: Settings
    slices: range
    """Among the whole scan's. Slice by slice, they are the detector's rows."""
    in_3d: bool
    per_slice: bool
    support: Mask | None


@dataclass(frozen=True)
class Choices:
    """What an algorithm settles at the beginning. A volume records it, and a resumed one gets it back."""

    zoom: tuple[float, float] | None = None
    """For a zoom, x and y from the rotation axis to the middle of its slices."""
    slabs: tuple[range, ...] = ()
    """The slices that are made together."""
    averaged_step_deg: float | None = None
    max_attenuation: float | None = None
    retired_regularizer: str | None = None
    """The name of one that is no longer offered, and that the volume was begun with."""


@dataclass(frozen=True, eq=False)
class Start:
    """What is known of the data before the work begins."""

    scan: Scan
    """The row on which the preparation was decided."""
    row: int
    object_rows: Sequence[int]
    read: Callable[[range], Job[F32]]
    """Prepared rows, [view, column, row]."""
    begun: Choices | None = None
    earlier: Reconstruction | None = None
    """A volume of the whole object, from which a zoom may start."""


class Work(Protocol):
    """What a task can ask of the volume that it works for."""

    @property
    def threads(self) -> int: ...

    def rows(self, rows: range) -> F32:
        """Line integrals, [view, column, row]."""

    def kept_rows(self, rows: range) -> Views:
        """The same after `Algorithm.condense`. They are prepared only once, and wait on disk."""

    def views_of(self, rows: range) -> Callable[[range], F32]:
        """A way to read these rows a few views at a time, as [row, view, column]. Threads may share it."""

    def check(self, *_: object) -> None:
        """Raises if the run has been stopped. Call it several times a second."""

    def report(self, batch: Sequence[int], share_done: float) -> None:
        """Say how far a batch has come."""


class Made(NamedTuple):
    """One slice, or the reason why it cannot be made."""

    slice_number: int
    image: F32 | str
    facts: dict[str, Any] = {}  # noqa: RUF012  (it is never changed)
    """Fields of the slice's marker."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Algorithm(ABC):
    """A frozen value that is sent to every task. A *batch* is the slices of one task."""

    request: Request
    shown: Grid
    """One slice of the output."""
    choices: Choices
    probe_rows: tuple[int, ...]
    """The detector rows on which alpha is chosen. There are none where the algorithm has no alpha."""
    notes: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    shows_twins: bool = False
    """Whether the first choice of alpha is long enough to be watched."""
    keeps_rows: bool = False
    """Whether tasks share their rows, and ask for `kept_rows`. They are also previewed, since each takes long."""
    streams: bool = False
    """Whether each task passes through all the views, and asks for `views_of`."""
    most_error: float = TIGHT
    """A slice that is farther than this from its minimiser has not converged."""

    @abstractmethod
    def batches(self, missing: Sequence[int]) -> list[Sequence[int]]:
        """The batches that the `missing` slices take, most wanted first."""

    @abstractmethod
    def rows_for(self, slices: range) -> range:
        """The prepared rows that these slices are made from."""

    @abstractmethod
    def tasks_at_once(self) -> int:
        """How many tasks this computer has the cores and the memory for. Refuses a task that cannot fit at all."""

    @abstractmethod
    def task_bytes(self) -> float:
        """About the most memory that one task takes."""

    @abstractmethod
    def seconds(self, missing: Sequence[int], *, with_choice: bool) -> float:
        """About how long one core takes for these slices, and for the choice of alpha."""

    @abstractmethod
    def twin_scan(self, row: int, work: Work) -> tuple[Scan, Settings]:
        """What the twins get, to choose alpha on one of the `probe_rows`."""

    @abstractmethod
    def run(self, batch: Sequence[int], alpha: float, work: Work) -> Iterator[Made]:
        """Make the slices of one batch."""

    def describe(self, alpha: float) -> str:
        """How the slices were made, as the end of a sentence."""
        return f"{'in 3D ' if self.request.in_3d else ''}at alpha = {alpha:.3g}"

    def probe_rows_needed(self) -> range:
        """The prepared rows that the choice of alpha reads."""
        return self.rows_for(self.request.slices)

    def condense(self, data: Array) -> Array:
        """What is kept of prepared rows [view, column, row]."""
        return data

    def preview(self, batch: Sequence[int], work: Work) -> Iterator[Made]:
        """A quick image of a batch, for an algorithm that `keeps_rows`."""
        return iter(())


class Family(NamedTuple):
    """The algorithms behind one name."""

    begin: Callable[[Request, Start], Job[Algorithm]]
    least_bytes: Callable[[Request], float]
    """The memory that one task takes, whatever the data turn out to be."""
    rough_seconds: Callable[[Request], float]
    """The time of one core of a usual laptop, likewise. Nothing is measured for it, so it comes at once."""
