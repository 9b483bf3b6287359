"""The top of the dock, which is always in sight."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QVBoxLayout, QWidget

from napari_doublemodel.ui.widgets.editors import Choice, beside
from napari_doublemodel.ui.widgets.parts import button, column, give_shortcut, rich, row, text, tip, without_flags


class Header(QWidget):
    """The scan, Run or Stop, the progress and the status."""

    def __init__(self) -> None:
        super().__init__()
        self.layer = Choice(
            name="scan",
            tooltip=rich("The layer that holds the sinogram or the projections, or an earlier result."),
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
        self._progress = QProgressBar()
        self._progress.setTextVisible(False)
        self._progress.setFixedHeight(5)
        tip(self._progress, "How far the work has come.")
        self.status = text("What is happening, or what happened.")
        self.notice = text("What the work will cost, or what it is waiting for.")
        self.notice.hide()
        for label in (self.summary, self.status):
            label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.shrink()
        self._controls = column(row(self.run, self.pause, self.stop), self._progress)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        # Text comes last, so that no button moves when it wraps.
        source = row(self._source.native, self.open_file, self.open_folder)
        for part in (source, self._controls, self.summary, self.notice, self.status):
            layout.addWidget(part)
        self._is_error = False

    def shrink(self) -> None:
        """To two lines each, or all that is below would jump with each message."""
        for label in (self.summary, self.status):
            label.setMinimumHeight(2 * self.fontMetrics().lineSpacing())

    def show_state(self, *, has_scan: bool, busy: bool, paused: bool) -> None:
        """Run gives its place to Pause and Stop while there is work."""
        self._source.native.setVisible(bool(self.layer.entries))
        self.summary.setVisible(has_scan)
        self._controls.setVisible(has_scan or busy)
        self.run.setVisible(not busy)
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
        """The line never shrinks, or the fields below would jump while they are being filled in."""
        self.summary.setText(without_flags(summary))
        self.summary.setMinimumHeight(
            max(self.summary.heightForWidth(max(self.summary.width(), 340)), self.summary.minimumHeight())
        )

    def say(self, message: str, *, error: bool = False) -> None:
        self.status.setText(without_flags(message))
        if error != self._is_error:
            self.status.setStyleSheet("color: #e5533d; font-weight: bold" if error else "")
        self._is_error = error
