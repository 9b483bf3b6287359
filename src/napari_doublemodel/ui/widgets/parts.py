"""Small widgets and layouts, each with its tooltip."""

import html
import re
from collections.abc import Iterable

from qtpy.QtCore import QEvent, QObject, QPoint, Qt
from qtpy.QtGui import QColor, QIcon, QKeySequence, QPainter, QPixmap, QPolygon, QShowEvent
from qtpy.QtWidgets import (
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

Part = QWidget | QLayout


def rich(text: str) -> str:
    """Qt wraps a tooltip only if it is rich text."""
    return f"<p>{html.escape(text)}</p>"


def tip(widget: QWidget, text: str) -> None:
    """Give a widget its tooltip."""
    widget.setToolTip(rich(text))


def without_flags(message: str) -> str:
    """Messages name command-line flags in brackets, which mean nothing in the dock."""
    return re.sub(r" \(--[a-z][-a-z0-9, ]*\)", "", message)


def button(text: str, help_text: str, *, checkable: bool = False) -> QPushButton:
    """A Qt button with its tooltip."""
    made = QPushButton(text)
    made.setCheckable(checkable)
    tip(made, help_text)
    return made


def give_shortcut(made: QPushButton, keys: str) -> None:
    """Its tooltip then names the keys, as this computer writes them."""
    sequence = QKeySequence(keys)
    made.setShortcut(sequence)
    made.setToolTip(made.toolTip() + rich(f"Shortcut: {sequence.toString(QKeySequence.SequenceFormat.NativeText)}"))


def narrow(made: QPushButton) -> QPushButton:
    """The button, which no longer grows beyond its text."""
    made.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    return made


def text(help_text: str, words: str = "") -> QLabel:
    """A label for plain text that wraps."""
    label = QLabel(words)
    label.setTextFormat(Qt.TextFormat.PlainText)  # file names are not markup
    label.setWordWrap(True)
    label.setMinimumWidth(1)  # nor may a long path widen the dock
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    tip(label, help_text)
    return label


def _filled(layout: QHBoxLayout | QVBoxLayout, parts: Iterable[Part]) -> QWidget:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        layout.addLayout(part) if isinstance(part, QLayout) else layout.addWidget(part)
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def row(*parts: Part) -> QWidget:
    """The parts side by side."""
    return _filled(QHBoxLayout(), parts)


def column(*parts: Part) -> QWidget:
    """The parts one under another."""
    return _filled(QVBoxLayout(), parts)


def height_of_lines(widget: QWidget, n_lines: int) -> int:
    """That of a label within the widget, once napari's style sheet has set the font and the padding."""
    label = QLabel("\n".join("x" * n_lines), widget)
    label.hide()
    label.ensurePolished()
    label.deleteLater()
    return label.sizeHint().height()


class Lines(QScrollArea):
    """Some labels in a box that keeps its height, so that nothing below it moves. A longer text scrolls."""

    def __init__(self, n_lines: int, *labels: QLabel) -> None:
        super().__init__()
        self._n_lines = n_lines
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet("QScrollArea { padding: 0px; margin: 0px }")
        stack = QVBoxLayout()
        self.setWidget(_filled(stack, labels))
        stack.setSpacing(0)
        stack.addStretch(1)

    def showEvent(self, event: QShowEvent | None) -> None:
        self.setFixedHeight(height_of_lines(self, self._n_lines) + 2)


class WheelGuard(QObject):
    """Scrolling the dock must not change the controls that pass under the pointer."""

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True


def arrow(colour: QColor, *, down: bool) -> QIcon:
    """The icon of a section that is open or closed."""
    pixmap = QPixmap(32, 32)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(colour)
    corners = [(10, 6), (24, 16), (10, 26)]
    painter.drawPolygon(QPolygon([QPoint(*(corner[::-1] if down else corner)) for corner in corners]))
    painter.end()
    return QIcon(pixmap)
