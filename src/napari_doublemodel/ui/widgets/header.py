"""The top of the dock, which stays in sight however far the rest is scrolled."""

from qtpy.QtWidgets import QLabel, QProgressBar, QVBoxLayout, QWidget

from napari_doublemodel.ui.widgets.editors import Choice, beside
from napari_doublemodel.ui.widgets.parts import button, rich, row, text, tip, without_flags


class Header(QWidget):
    """The scan, Run and Stop, the progress and the status."""

    def __init__(self) -> None:
        super().__init__()
        self.layer = Choice(
            name="scan",
            tooltip=rich("The layer that holds the sinogram or the projections, or an earlier result."),
        )
        self._source = beside(self.layer)
        self.open_file = button("Open scan…", "Open a sinogram, a stack, a scanner's metadata file or a run.json.")
        self.open_folder = button("Folder…", "Open a folder of projections, a saved run or a volume.")
        self.summary = text("The scan's geometry. The Preparation section says what was read and guessed.")
        self.arcs = {arc: button(f"over {arc}°", f"The views are evenly spaced over {arc}°.") for arc in (180, 360)}
        self.angle_file = button("in a file…", "Take the angles from a text or CSV file.")
        self.ask_angles = row(QLabel("Or they are"), *self.arcs.values(), self.angle_file)
        self.run = button("Run", "Steer alpha until the twins' similarity meets the target.")
        self.run.setStyleSheet("font-weight: bold")
        self.pause = button("Pause", "Hold the work, or go on with it.")
        self.stop = button("Stop", "End the work and keep what is finished.")
        self._progress = QProgressBar()
        self._progress.setTextVisible(False)
        self._progress.setFixedHeight(5)
        tip(self._progress, "Progress of the work under way.")
        self.status = text("What is happening, or what happened.")
        self.notice = text("What the work under way will cost, or is waiting for.")
        self.shrink()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 0)
        layout.setSpacing(4)
        source = row(self._source.native, self.open_file, self.open_folder)
        controls = row(self.run, self.pause, self.stop)
        # Text comes last, so that no button moves when it wraps.
        for part in (source, controls, self._progress, self.summary, self.ask_angles, self.notice, self.status):
            layout.addWidget(part)
        self.ask_angles.hide()
        self.notice.hide()
        self._is_error = False

    def shrink(self) -> None:
        """To two lines each, or all that is below would jump with each message."""
        for label in (self.summary, self.status):
            label.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 2)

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
