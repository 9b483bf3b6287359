"""What the actions share: the state, the widgets, the canvas, the worker, and ways to ask and to tell the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from magicgui.widgets import LineEdit
from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result
from napari_doublemodel.choose.twins import Twins
from napari_doublemodel.read.text import to_number
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.ui.canvas.stage import Stage
from napari_doublemodel.ui.session import Session
from napari_doublemodel.ui.widgets.panel import Panel
from napari_doublemodel.ui.work.runner import Runner


def typed_number(line: LineEdit, what: str) -> float | None:
    """The number in a line, or None where that is blank."""
    if not line.value.strip():
        return None
    if (number := to_number(line.value)) is None:
        raise InputError(f"The {what} {line.value!r} is not a number. Correct it, or leave it blank.")
    return number


@dataclass
class Context:
    """Every action gets this one object."""

    viewer: ViewerModel
    session: Session
    panel: Panel
    runner: Runner
    stage: Stage
    folder: Path = field(default_factory=Path.cwd)
    """Where the next file dialog starts."""
    loop: Loop = field(default_factory=Loop)
    """Only a job may use it."""

    def twins(self, result: Result) -> Twins:
        """The twins that made a result, or new ones like them."""
        return self.loop.twins(result.scan, result.settings, result.region)

    def on(self, signal: Any, action: Callable[[], object]) -> None:
        """Connect an action whose errors become a sentence in the dock."""
        signal.connect(lambda *_: self.attempt(action))

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (InputError, OSError) as error:
            self.report(error)

    def say(self, message: str) -> None:
        """Set the status line."""
        self.panel.header.say(message)

    def conclude(self, message: str, warnings: Sequence[str] = (), findings: Sequence[Finding] = ()) -> None:
        """Set the status line and the findings."""
        self.say(message)
        self.panel.findings.show_these(warnings, findings)

    def report(self, error: BaseException) -> None:
        """Show an error in the status line."""
        self.panel.header.say(explain(error), error=True)

    def _remember(self, name: str) -> Path | None:
        if not name:
            return None
        self.folder = Path(name).parent
        return Path(name)

    def ask_file(self, title: str, kinds: str) -> Path | None:
        return self._remember(
            QFileDialog.getOpenFileName(self.panel, title, str(self.folder), f"{kinds};;All files (*)")[0]
        )

    def ask_folder(self, title: str) -> Path | None:
        return self._remember(QFileDialog.getExistingDirectory(self.panel, title, str(self.folder)))

    def ask_target(self, title: str, name: str, kinds: str) -> Path | None:
        """Where to write. The dialog asks before replacing a file, and we still replace only our own."""
        safe = "".join(letter if letter.isalnum() or letter in "-_." else "_" for letter in name)
        return self._remember(QFileDialog.getSaveFileName(self.panel, title, str(self.folder / safe), kinds)[0])

    def confirm(self, question: str) -> bool:
        return QMessageBox.question(self.panel, "Double Model CT", question) == QMessageBox.StandardButton.Yes
