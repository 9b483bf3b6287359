"""Runs one job at a time off the main thread, and hands its events to the main thread.

superqt's generator worker loses RuntimeErrors, never closes its generator and has no
back-pressure, and napari waits for it at exit; a plain thread has none of these problems.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress, finish
from napari_doublemodel.choose.records import Preview
from napari_doublemodel.ui.work.compiler import compiler

THREAD_NAME = "doublemodel-job"
_POLL_MS = 20
_SECONDS_BETWEEN = {Preview: 0.3, Progress: 0.25}


class _StoppedError(Exception):
    pass


def _ignore(*_: object) -> None:
    pass


@dataclass(eq=False)
class _Task:
    """Each task has its own mailbox, so a stopped one can never draw into the next."""

    on_done: Callable[[Any], None]
    on_event: Callable[[Event], None]
    on_abort: Callable[[], None]
    mailbox: deque[Event] = field(default_factory=deque)
    outcome: list[Any] = field(default_factory=list)
    posted_at: dict[type, float] = field(default_factory=dict)
    error: Exception | None = None
    idle: bool = False
    """Nobody is waiting for it, and any other job displaces it."""
    kernels: bool = True
    paused: bool = False
    stopped: bool = False

    def post(self, event: Event) -> None:
        kind = next((kind for kind in _SECONDS_BETWEEN if isinstance(event, kind)), None)
        if kind is None:
            self.mailbox.append(event)
        elif not self.mailbox and time.monotonic() - self.posted_at.get(kind, 0) > _SECONDS_BETWEEN[kind]:
            self.posted_at[kind] = time.monotonic()
            self.mailbox.append(event)
        while (self.paused or len(self.mailbox) > 8) and not self.is_over():
            time.sleep(0.02)
        if self.is_over():
            raise _StoppedError

    def is_over(self) -> bool:
        return self.stopped or not threading.main_thread().is_alive()


class Runner(QObject):
    """The threaded worker. A new job replaces the one before."""

    changed = Signal()
    progressed = Signal(object)
    failed = Signal(object)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._tasks: list[_Task] = []
        # A stopped job may still be in its last iteration, on solvers that the next one reuses.
        self._one_at_a_time = threading.Lock()
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._deliver)
        tasks = self._tasks
        self.destroyed.connect(lambda *_: _abandon(tasks))

    @property
    def busy(self) -> bool:
        return any(not task.idle for task in self._tasks)

    @property
    def working_in_background(self) -> bool:
        return any(task.idle for task in self._tasks)

    @property
    def paused(self) -> bool:
        return any(task.paused for task in self._tasks)

    def start(
        self,
        job: Job[Any],
        on_done: Callable[[Any], None],
        on_event: Callable[[Event], None] = _ignore,
        on_abort: Callable[[], None] = _ignore,
        *,
        kernels: bool = True,
    ) -> None:
        """Replace any running job. `on_abort` follows a stop or an error. Without `kernels`, it starts at once."""
        self._begin(job, _Task(on_done, on_event, on_abort, kernels=kernels))
        self.changed.emit()

    def start_in_background(
        self,
        job: Job[Any],
        on_done: Callable[[Any], None],
        on_event: Callable[[Event], None],
        on_error: Callable[[], None],
    ) -> None:
        task: _Task = _Task(on_done, on_event, lambda: on_error() if task.error else None, idle=True)
        self._begin(job, task)

    def _begin(self, job: Job[Any], task: _Task) -> None:
        self.stop()
        self._tasks.append(task)
        threading.Thread(target=_work, args=(job, task, self._one_at_a_time), name=THREAD_NAME).start()
        self._timer.start()

    def stop_foreground(self) -> None:
        if self.busy:
            self.stop()

    def toggle_pause(self) -> None:
        for task in self._tasks:
            task.paused = not task.paused
        self.changed.emit()

    def stop(self) -> None:
        for task in list(self._tasks):
            task.stopped = True
            self._end(task, task.on_abort)

    def _end(self, task: _Task, last: Callable[[], None]) -> None:
        self._tasks.clear()
        self._timer.stop()
        try:
            for event in list(task.mailbox):
                if not isinstance(event, Preview | Progress):
                    task.on_event(event)
            last()
        finally:
            if not task.idle:
                self.changed.emit()

    def _deliver(self) -> None:
        for task in list(self._tasks):
            try:
                self._empty_mailbox(task)
            except Exception as error:
                if not isinstance(error, InputError | OSError):
                    logging.getLogger(__name__).error("A job failed", exc_info=error)
                self.stop()
                self.failed.emit(error)

    def _empty_mailbox(self, task: _Task) -> None:
        if task.error is not None:
            raise task.error
        if task.outcome:
            self._end(task, lambda: task.on_done(task.outcome[0]))
        while task.mailbox and task in self._tasks:
            event = task.mailbox.popleft()
            task.on_event(event)
            if not task.idle:
                self.progressed.emit(event)


def _abandon(tasks: list[_Task]) -> None:
    for task in tasks:
        task.stopped = True


def _work(job: Job[Any], task: _Task, turn: threading.Lock) -> None:
    with turn:
        try:
            if task.kernels:
                finish(compiler().wait(), task.post)
            if not task.is_over():
                task.outcome.append(finish(job, task.post))
        except _StoppedError:
            pass
        except Exception as error:
            task.error = error
