"""The top of the dock, which is always in sight."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QVBoxLayout, QWidget

from napari_doublemodel.ui.widgets.editors import Choice, beside
from napari_doublemodel.ui.widgets.parts import (
    Lines,
    button,
    column,
    give_shortcut,
    narrow,
    rich,
    row,
    text,
    tip,
    without_flags,
)

_BUTTONS_PX = 26


class Header(QWidget):
    """The scan, Run or Stop, the progress and the status."""

    def __init__(self) -> None:
        super().__init__()
        self.layer = Choice(
            name="scan",
            tooltip=rich("The scan: a layer that holds a sinogram or projections, or one that was opened before."),
        )
        self._source = beside(self.layer)
        self.open_file = button("Open scan…", "Open a sinogram, a stack, a scanner's metadata file or a run.json.")
        self.open_folder = button("Open folder…", "Open a folder of projections, a saved run or a volume.")
        self.summary = text("The geometry of the scan. The tab Scan says what was read and what was guessed.")
        self.run = button("Run", "Choose alpha, and reconstruct one slice.")
        self.pause = button("Pause", "Hold the work, or go on with it.")
        self.stop = button("Stop", "End the work, and keep what is finished.")
        give_shortcut(self.run, "Ctrl+Return")
        give_shortcut(self.stop, "Ctrl+.")
        self.results = Choice(
            blank="earlier results", tooltip=rich("All the results of this window. Choose one to see it.")
        )
        self._results_box = beside(self.results)
        self.compare = narrow(button("Compare", "Set this result against any other.", checkable=True))
        self.run.setMinimumWidth(84)
        self._progress = QProgressBar()
        self._progress.setTextVisible(False)
        self._progress.setFixedHeight(5)
        tip(self._progress, "How far the work has come.")
        self.status = text("What is happening, or what happened.")
        self.notice = text("What the work will cost, or what it is waiting for.")
        self.notice.hide()
        for label in (self.summary, self.status):
            label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._messages = Lines(3, self.status, self.notice)
        self._summary = Lines(2, self.summary)
        buttons: Any = row(self.run, self.pause, self.stop, self._results_box.native, self.compare)
        buttons.layout().setStretchFactor(self._results_box.native, 1)
        buttons.setFixedHeight(_BUTTONS_PX)
        self._controls = column(buttons, self._progress)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        source = row(self._source.native, self.open_file, self.open_folder)
        for part in (source, self._controls, self._summary, self._messages):
            layout.addWidget(part)
        self._is_error = False

    def show_state(self, *, has_scan: bool, busy: bool, paused: bool, n_results: int) -> None:
        """Run gives its place to Pause and Stop while there is work."""
        self._source.native.setVisible(bool(self.layer.entries))
        self._summary.setVisible(has_scan)
        self._controls.setVisible(has_scan or busy or n_results > 0)
        self.run.setVisible(not busy)
        self._results_box.native.setVisible(n_results > 0 and not busy)
        self.compare.setVisible(n_results > 1 and not busy)
        for each in (self.run, self.open_file, self.open_folder):
            each.setEnabled(not busy)
        for each in (self.pause, self.stop):
            each.setVisible(busy)
            each.setEnabled(busy)
        self.pause.setText("Resume" if paused else "Pause")
        if not busy:
            self.notice.hide()

    def show_progress(self, fraction: float) -> None:
        if round(100 * fraction) == self._progress.value():
            return
        # A progress bar repaints at once, and takes napari's whole canvas with it.
        self._progress.setUpdatesEnabled(False)
        self._progress.setValue(round(100 * fraction))
        self._progress.setUpdatesEnabled(True)

    def summarise(self, summary: str) -> None:
        self.summary.setText(without_flags(summary))

    def say(self, message: str, *, error: bool = False) -> None:
        self.status.setText(without_flags(message))
        if error != self._is_error:
            self.status.setStyleSheet("color: #e5533d; font-weight: bold" if error else "")
        self._is_error = error
