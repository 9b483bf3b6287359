"""A run's lock file. It exists while the run may go on, and deleting it stops every worker, even on a full disk."""

import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from napari_doublemodel.save.atomic import with_retries

# A task under way reports its progress this often at most.
_REPORT_S = 1.0


class LockLostError(Exception):
    """The run's lock file is gone, or a worker cannot see it."""


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(PermissionError):
            with_retries(partial(path.unlink, missing_ok=True))


@dataclass(frozen=True)
class Lock:
    """Tasks leave their progress in files beside it."""

    file: Path

    @classmethod
    def within(cls, folder: Path) -> Self:
        """A new one, which is not taken yet."""
        return cls(folder / f"running-{uuid.uuid4().hex}")

    def _of_all_runs(self) -> list[Path]:
        return list(self.file.parent.glob("running-*"))

    def take_over(self) -> None:
        """Stop every other run on this output.

        The files of the others are listed before ours is made. So of two runs that begin together, one survives.
        """
        others = self._of_all_runs()
        self.file.touch()
        _remove(others)
        # If neither saw the other, the one with the later name goes on.
        _remove(path for path in self._of_all_runs() if path.name < self.file.name)

    def release(self) -> None:
        """Stop this run's tasks."""
        _remove(path for path in self._of_all_runs() if path.name.startswith(self.file.name))

    def has_rival(self) -> bool:
        """Whether another run is at work here."""
        return any(not path.name.startswith(self.file.name) for path in self._of_all_runs())

    def check(self) -> None:
        """Stop a task whose run has ended."""
        if not self.file.exists():
            raise LockLostError

    def _progress_file(self, first_slice: int) -> Path:
        return self.file.with_name(f"{self.file.name}-{first_slice}")

    def report(self, first_slice: int, share_done: float) -> None:
        """For the batch that begins with this slice."""
        self.check()
        file = self._progress_file(first_slice)
        if not file.exists() or abs(time.time() - file.stat().st_mtime) > _REPORT_S:
            file.write_text(str(share_done), encoding="utf-8")

    def share_done(self, first_slice: int) -> float:
        """What that batch has last reported."""
        try:
            return float(self._progress_file(first_slice).read_text(encoding="utf-8"))
        except (OSError, ValueError):  # not begun, or being written
            return 0.0
