"""The findings as a short list, each with the button that corrects it."""

from collections.abc import Sequence

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QPushButton, QSizePolicy, QVBoxLayout, QWidget

from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.ui.widgets.parts import button, row, text, without_flags

_MOST = 6
_VERBS = {
    "rotation": "Reverse",
    "axis-offset": "Move axis",
    "axis-tilt": "Straighten",
    "horizontal-axis": "Turn",
    "angles": "Use those",
    "distance": "Use that",
    "central-row": "Use that",
    "slant": "Straighten",
    "bad-views": "Confirm",
    "border": "Confirm",
    "rings": "Remove",
    "starved-rays": "Weight",
    "cupping": "Correct",
    "misaligned-views": "Align",
    "negative-values": "Allow them",
    "values": "Read so",
    "changed-sample": "Leave out",
}


class FindingsList(QWidget):
    """One line for each finding or warning."""

    remedy_asked = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._shown: list[Finding | None] = []
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        self.buttons: list[QPushButton] = [button("", "Apply this remedy and run again.") for _ in range(_MOST)]
        self._labels = [text("What looks wrong.") for _ in range(_MOST)]
        self._rows = [row(*parts) for parts in zip(self._labels, self.buttons, strict=True)]
        self.undo = button(
            "Undo the remedy", "Put the settings and the result back as they were before the last remedy."
        )
        for index, each in enumerate(self.buttons):
            each.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
            each.clicked.connect(lambda *_, index=index: self.remedy_asked.emit(self._shown[index]))
        for widget in (*self._rows, self.undo):
            layout.addWidget(widget)
            widget.hide()

    def text(self) -> str:
        return "\n".join(label.text() for label in self._labels[: len(self._shown)])

    def show_these(self, warnings: Sequence[str], findings: Sequence[Finding]) -> None:
        """Those with a remedy come first."""
        ordered = sorted(findings, key=lambda finding: not finding.remedy)
        others = [warning for warning in warnings if warning not in (finding.message for finding in findings)]
        messages = [*(finding.message for finding in ordered), *others]
        if len(messages) > _MOST:
            messages[_MOST - 1 :] = [" ".join(messages[_MOST - 1 :])]
        self._shown = [*ordered, *(None for _ in others)][: len(messages)]
        for index, widget in enumerate(self._rows):
            widget.setVisible(index < len(messages))
        for message, finding, label, remedy_button in zip(
            messages, self._shown, self._labels, self.buttons, strict=False
        ):
            label.setText(f"⚠ {without_flags(message)}")
            remedy_button.setVisible(bool(finding and finding.remedy))
            remedy_button.setText(_VERBS.get(finding.code, "Correct") if finding else "")

    def set_colour(self, colour: str) -> None:
        for label in self._labels:
            label.setStyleSheet(f"color: {colour}")
