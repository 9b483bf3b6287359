"""Long work is a generator: it yields events often, so that its consumer can draw, pause or stop."""

from collections.abc import Callable, Generator
from contextlib import closing
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Yielded = TypeVar("Yielded")

USUAL_ON_PROGRESS: ContextVar[Callable[[str, float | None], None] | None] = ContextVar("on_progress", default=None)
"""What shows the progress where the user gives no callback. Only the public functions set it."""


class Event:
    """Something that a job reports while it runs."""


Job: TypeAlias = Generator[Event, None, T]


@dataclass(frozen=True)
class Progress(Event):
    """What is being done and, where it is known, the share of it that is finished."""

    text: str
    fraction: float | None = None


@dataclass(frozen=True)
class Notice(Progress):
    """Comes once, and should stay in sight."""


def finish(job: Generator[Yielded, None, T], listener: Callable[[Yielded], object] | None = None) -> T:
    """Run a job to its end and return its value."""
    try:
        while True:
            try:
                event = next(job)
            except StopIteration as end:
                value: T = end.value
                return value
            if listener is not None:
                listener(event)
    finally:
        job.close()


def reworded(work: Generator[Yielded, None, T], event_for: Callable[[Yielded], Event]) -> Job[T]:
    """A job that yields another event for each thing that the `work` yields."""
    with closing(work):
        while True:
            try:
                yielded = next(work)
            except StopIteration as end:
                value: T = end.value
                return value
            yield event_for(yielded)


def saying(work: Generator[Any, None, T], progress: Progress) -> Job[T]:
    """A job that reports only this, whatever the `work` yields."""
    return reworded(work, lambda _: progress)


def reporting(work: Generator[float, None, T], text: str) -> Job[T]:
    """A job from work that yields the share that is done."""
    return reworded(work, lambda share_done: Progress(text, share_done))


def progress_listener(on_progress: Callable[[str, float | None], None] | None) -> Callable[[Event], None]:
    """A listener for `finish` that hands the text and the fraction of each `Progress` to a user's callback."""
    on_progress = on_progress or USUAL_ON_PROGRESS.get()

    def listen(event: Event) -> None:
        if on_progress is not None and isinstance(event, Progress):
            on_progress(event.text, event.fraction)

    return listen
