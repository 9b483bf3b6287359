"""What the four tabs share: a column that scrolls only when it must, and sections that open and close."""

from typing import Any

from magicgui.widgets import Container, Widget
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QShowEvent
from qtpy.QtWidgets import QLabel, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

from napari_doublemodel.ui.widgets.parts import arrow, column, tip
from napari_doublemodel.ui.widgets.plots import Plot

_TALL_PX = 100_000


class Tab(QWidget):
    """A subclass makes its widgets, and then calls `fill`."""

    title: str
    help_page: str
    """Within the manual."""

    def __init__(self) -> None:
        super().__init__()
        self.sections: dict[str, QCollapsible] = {}
        self.scroll_area = QScrollArea()
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroll_area.setFrameShape(QScrollArea.Shape.NoFrame)
        self._containers: list[Widget] = []
        self.aligned: list[list[Widget]] = []
        """Groups of containers whose labels get one width."""

    def stack(self, *parts: QWidget | Widget) -> QWidget:
        """Qt's and magicgui's widgets, one under another."""
        self._containers += [part for part in parts if isinstance(part, Widget)]  # Qt alone would not keep them alive
        self.aligned += [[part] for part in parts if isinstance(part, Container) and part.layout == "vertical"]
        return column(*(part.native if isinstance(part, Widget) else part for part in parts))

    def section(self, title: str, *parts: QWidget | Widget) -> QCollapsible:
        """It starts closed."""
        section = self.sections[title] = QCollapsible(title)
        body = self.stack(*parts)
        section.addWidget(body)
        body.hide()

        def follow(is_open: bool) -> None:
            # A closed section only has no height, so the Tab key would still visit it. An open one may grow.
            body.setVisible(is_open)
            section.content().setMaximumHeight(_TALL_PX if is_open else 0)

        section.toggled.connect(follow)
        section.setDuration(0)
        for layout in (section.layout(), section.content().layout()):
            assert layout is not None
            layout.setContentsMargins(0, 0, 0, 0)
            layout.setSpacing(2)
        tip(section.toggleButton(), f"Show or hide: {title.lower()}.")
        return section

    def fill(self, *parts: QWidget | Widget, above: QWidget | None = None) -> None:
        """What is `above` stays in sight while the parts scroll."""
        body = self.stack(*parts)
        body_layout: Any = body.layout()
        for index, part in enumerate(parts):
            body_layout.setStretch(index, 100 if isinstance(part, Plot) else 0)  # the plots take the spare room first
        body_layout.addStretch(1)
        self.scroll_area.setWidget(body)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(3, 4, 3, 0)
        layout.setSpacing(2)
        if above is not None:
            layout.addWidget(above)
        layout.addWidget(self.scroll_area, 1)

    def showEvent(self, event: QShowEvent | None) -> None:
        """magicgui lines up its labels too, but napari's style sheet undoes that."""
        for group in self.aligned:
            rows = [
                each.native.layout().itemAt(k).widget() for each in group for k in range(each.native.layout().count())
            ]
            labels = list(filter(None, (row.findChild(QLabel) for row in rows)))
            for label in labels:
                label.ensurePolished()
            for label in labels:
                label.setMinimumWidth(max(each.sizeHint().width() for each in labels))

    def set_ink(self, ink: QColor) -> None:
        """The arrows take their colour from the palette, which napari's themes do not set."""
        for section in self.sections.values():
            section.setCollapsedIcon(arrow(ink, down=False))
            section.setExpandedIcon(arrow(ink, down=True))
