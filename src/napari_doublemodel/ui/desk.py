"""What the dock's presenters share."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.ui.runner import Runner
from napari_doublemodel.ui.stage import Stage
from napari_doublemodel.ui.view import View


@dataclass
class Desk:
    viewer: Any
    view: View
    runner: Runner
    stage: Stage
    folder: Path
    """Where the next file dialog starts."""

    def on(self, signal: Any, action: Callable[[], object]) -> None:
        """Connect an action whose errors become a sentence in the dock."""
        signal.connect(lambda *_: self.attempt(action))

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (InputError, OSError) as error:
            self.report(error)

    def report(self, error: BaseException) -> None:
        self.view.say(explain(error), error=True)

    def _remember(self, name: str) -> Path | None:
        if not name:
            return None
        self.folder = Path(name).parent
        return Path(name)

    def ask_file(self, title: str, kinds: str) -> Path | None:
        return self._remember(
            QFileDialog.getOpenFileName(self.view, title, str(self.folder), f"{kinds};;All files (*)")[0]
        )

    def ask_folder(self, title: str) -> Path | None:
        return self._remember(QFileDialog.getExistingDirectory(self.view, title, str(self.folder)))

    def ask_target(self, title: str, name: str, kinds: str) -> Path | None:
        """Where to write. The dialog itself asks before replacing a file."""
        safe = "".join(letter if letter.isalnum() or letter in "-_." else "_" for letter in name)
        return self._remember(QFileDialog.getSaveFileName(self.view, title, str(self.folder / safe), kinds)[0])

    def confirm(self, question: str) -> bool:
        return QMessageBox.question(self.view, "Double Model CT", question) == QMessageBox.StandardButton.Yes
