"""The row of views, and under it one row with the controls of the view that is shown."""

from qtpy.QtCore import Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QLabel, QSlider, QVBoxLayout, QWidget
from superqt import QLabeledRangeSlider

from napari_doublemodel.choose.compare import BRACKET_FACTOR
from napari_doublemodel.ui.results import Way
from napari_doublemodel.ui.session import Counterpart, View
from napari_doublemodel.ui.widgets.editors import Choice, below, line
from napari_doublemodel.ui.widgets.parts import (
    button,
    column,
    give_shortcut,
    height_of_lines,
    narrow,
    rich,
    row,
    text,
    tip,
)

_VIEW_TIPS = {
    View.SCAN: "The scan as it was measured.",
    View.TWINS: "Both twins, where they disagree, and their similarity against alpha.",
    View.RESULT: "The reconstruction alone, at full size.",
    View.CURTAIN: "The result on the left and another image on the right. Drag the orange line between them.",
    View.SIDE: "Less alpha, this alpha and more alpha. Drag and scroll to move all three.",
    View.REMOVED: "The result, and what the regularization has removed from it.",
    View.VOLUME: "The volume.",
}
_COUNTERPART_TIPS = {
    Counterpart.FBP: "Filtered back-projection (FBP), which has no regularization.",
    Counterpart.LESS: "The image with less alpha.",
    Counterpart.MORE: "The image with more alpha.",
    Counterpart.TWIN: "The image on the rotated grid.",
    Counterpart.BEFORE: "The image before the last correction, or before the geometry was found.",
}
_WAY_TIPS = {
    Way.CURTAIN: "One on the left, and the other on the right. Drag the orange line between them.",
    Way.SIDE: "Both, with their profile in the tab Alpha. Drag and scroll to move them.",
    Way.DIFFERENCE: "The second less the first. Red is more, and blue is less.",
}
_COMPACT = "QPushButton { padding-left: 2px; padding-right: 2px; min-width: 0px }"


class ViewBar(QWidget):
    """Only the views that exist by now have a button."""

    def __init__(self) -> None:
        super().__init__()
        self.views = {view: button(str(view), words, checkable=True) for view, words in _VIEW_TIPS.items()}
        for number, each in enumerate(self.views.values(), 1):
            give_shortcut(each, f"Ctrl+{number}")
        self.view_row = row(*self.views.values())
        self.view_row.setStyleSheet(_COMPACT)
        policy = self.view_row.sizePolicy()
        policy.setRetainSizeWhenHidden(True)  # or the tabs would jump when the first picture comes
        self.view_row.setSizePolicy(policy)
        self.zoom_slices = QLabeledRangeSlider(Qt.Orientation.Horizontal)
        for part in (self.zoom_slices, *self.zoom_slices.findChildren(QWidget)):
            tip(part, "The first and the last slice to zoom into.")
        self.zoom_slices_row = row(QLabel("Slices"), self.zoom_slices)

        zoom = self._of_zoom()
        self.controls = {
            View.SCAN: self._of_scan(),
            View.TWINS: self._of_twins(),
            View.RESULT: zoom,
            View.CURTAIN: self._of_curtain(),
            View.SIDE: self._of_side_by_side(),
            View.REMOVED: text("How to read this view.", "Noise on the right is good. Shapes there are lost detail."),
            View.MISFIT: text("How to read this view.", "A good scan leaves only noise and fine edges on the right."),
            View.VOLUME: zoom,
            View.COMPARE: self._of_comparing(),
        }
        self._controls_row = column(*dict.fromkeys(self.controls.values()))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for part in (self.view_row, self._controls_row, self.zoom_slices_row):
            layout.addWidget(part)

    def _of_scan(self) -> QWidget:
        self.skip_view = narrow(button("Skip this view", "Leave out the view that is shown, or take it back."))
        self.lines_hint = text("What the orange lines are for.")
        return row(self.lines_hint, self.skip_view)

    def _of_twins(self) -> QWidget:
        self.by_step = button("Plot by step", "Plot the similarity and alpha against the step.", checkable=True)
        self.step = QSlider(Qt.Orientation.Horizontal)
        self.step.setPageStep(1)
        tip(self.step, "Go through the steps of the run, and see the twins of each.")
        self.step_back = button("<", "The step before.")
        self.step_on = button(">", "The step after.")
        self.step_row = row(QLabel("Step"), self.step_back, self.step, self.step_on)
        return row(self.step_row, narrow(self.by_step))

    def _of_zoom(self) -> QWidget:
        self.zoom_in = narrow(button("Zoom in", "Drag a box, and see it at the detector's resolution.", checkable=True))
        self.zoom_out = narrow(button("Whole image", "Go back to the image that you zoomed into."))
        self.spare_detail = text("How much finer the detector is than the image.")
        return row(self.zoom_in, self.zoom_out, self.spare_detail)

    def _of_curtain(self) -> QWidget:
        self.counterparts = {
            each: button(str(each), words, checkable=True) for each, words in _COUNTERPART_TIPS.items()
        }
        return row(QLabel("On the right"), *self.counterparts.values())

    def _of_comparing(self) -> QWidget:
        self.second = Choice(label="With", tooltip=rich("The result that the one above is compared with."))
        self._second_box = below(self.second)
        self.ways = {way: narrow(button(str(way), words, checkable=True)) for way, words in _WAY_TIPS.items()}
        self.height_slider = QSlider(Qt.Orientation.Horizontal)
        tip(self.height_slider, "The slice of the volume in which they are compared.")
        return column(self._second_box.native, row(*self.ways.values(), self.height_slider))

    def _of_side_by_side(self) -> QWidget:
        self.factor = line(
            "Alpha differs by a factor of", str(BRACKET_FACTOR), "Alpha is divided and multiplied by this."
        )
        self._factor_box = below(self.factor)
        native: QWidget = self._factor_box.native
        return native

    def showEvent(self, event: QShowEvent | None) -> None:
        """The row of controls keeps its height, so that the tabs below it stay where they are."""
        self._controls_row.setMinimumHeight(height_of_lines(self, 2))

    def show_controls(self, view: View) -> None:
        wanted = self.controls.get(view)
        for each in self.controls.values():
            if each is not wanted:
                each.hide()
        if wanted is not None:
            wanted.show()
