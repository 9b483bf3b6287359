"""The findings as a short list: one line each, with the button that corrects it."""

from collections.abc import Sequence

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.ui.widgets.parts import button, column, narrow, row, text, tip, without_flags

_MOST = 5
# For each code: its line, and the words on the button of its remedy.
_WORDS = {
    "rotation": ("The rotation looks reversed", "Reverse it"),
    "axis-offset": ("The axis seems to be elsewhere", "Move the axis"),
    "axis-tilt": ("The axis is tilted", "Correct it"),
    "horizontal-axis": ("The axis looks horizontal", "Correct it"),
    "angles": ("Other angles fit better", "Use them"),
    "distance": ("Another fan fits better", "Use it"),
    "central-row": ("Another central row fits better", "Use it"),
    "slant": ("The detector is slanted", "Correct it"),
    "misaligned-views": ("The views are not aligned", "Align them"),
    "unexplained": ("Part of the signal fits no image", ""),
    "bad-views": ("Bad views were left out", "Confirm"),
    "border": ("A dark border was left out", "Confirm"),
    "air-level": ("The level of the air was corrected", ""),
    "zingers": ("Spikes in single views were removed", ""),
    "half-acquisition": ("The axis is near the detector's edge", ""),
    "truncation": ("The object is wider than the detector", ""),
    "short-arc": ("The arc is short", "It is one material and air"),
    "undetermined": ("The data allow several shapes", ""),
    "not-one-material": ("The sample is not one material", "Use TV"),
    "saturation": ("The detector is saturated", ""),
    "rings": ("The image will have rings", "Remove them"),
    "starved-rays": ("Some rays have very few photons", "Weight the rays"),
    "cupping": ("This looks like beam hardening", "Correct it"),
    "changed-sample": ("The sample changed in some views", "Skip them"),
    "small-object": ("The object is too small for a target", "Use Automatic"),
    "negative-values": ("The signal has negative values", "Allow them"),
    "values": ("The values seem of another kind", "Change the kind"),
}


class _Line(QWidget):
    """A click on the line shows its whole message."""

    def __init__(self) -> None:
        super().__init__()
        self.finding: Finding | None = None
        self._title = ""
        self.opener = button("", "Show or hide the whole message.", checkable=True)
        self.opener.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.remedy = narrow(button("", "Apply this correction, and run again."))
        self.message = text("What looks wrong.")
        self.opener.toggled.connect(self._open)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(column(row(self.opener, self.remedy), self.message))

    def fill(self, message: str, finding: Finding | None) -> None:
        self.finding = finding
        self._title, verb = _WORDS.get(finding.code if finding else "", (message, ""))
        self.message.setText(message)
        tip(self.opener, message)
        self.remedy.setText(verb or "Correct it")
        self.remedy.setVisible(bool(finding and finding.remedy))
        self.opener.setChecked(False)
        self._open(False)

    def _open(self, is_open: bool) -> None:
        self.message.setVisible(is_open)
        room_px = self.width() - 20 - (0 if self.remedy.isHidden() else self.remedy.sizeHint().width())
        line = f"{'▾' if is_open else '▸'} ⚠ {self._title}"
        shortened = self.opener.fontMetrics().elidedText(line, Qt.TextElideMode.ElideRight, room_px)
        self.opener.setText(shortened.replace("&", "&&"))  # or a file's name would make a shortcut

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._open(self.opener.isChecked())


class FindingsList(QWidget):
    """One line for each finding or warning."""

    remedy_asked = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        self.lines = [_Line() for _ in range(_MOST)]
        self.undo = button("Undo the correction", "Put the settings and the result back as they were before.")
        for each in self.lines:
            each.remedy.clicked.connect(lambda *_, each=each: self.remedy_asked.emit(each.finding))
        for widget in (*self.lines, self.undo):
            layout.addWidget(widget)
            widget.hide()

    def text(self) -> str:
        """The whole messages."""
        return "\n".join(each.message.text() for each in self.lines if not each.isHidden())

    def show_these(self, warnings: Sequence[str], findings: Sequence[Finding]) -> None:
        """Those with a remedy come first."""
        ordered = sorted(findings, key=lambda finding: not finding.remedy)
        entries: list[tuple[str, Finding | None]] = [(finding.message, finding) for finding in ordered]
        entries += [(warning, None) for warning in warnings if warning not in (each.message for each in findings)]
        if len(entries) > _MOST:
            rest = [message for message, _ in entries[_MOST - 1 :]]
            entries[_MOST - 1 :] = [(f"There are {len(rest)} more warnings. {' '.join(rest)}", None)]
        for index, each in enumerate(self.lines):
            if index < len(entries):
                each.fill(without_flags(entries[index][0]), entries[index][1])
            each.setVisible(index < len(entries))

    def set_colour(self, colour: str) -> None:
        flat = f"QPushButton {{ color: {colour}; background: transparent; text-align: left; padding: 2px 0px }}"
        for each in self.lines:
            each.opener.setStyleSheet(flat)
            each.message.setStyleSheet(f"color: {colour}")
