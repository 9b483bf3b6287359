"""The dock's plots."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QSizePolicy

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.choose.detail import CONTRASTS, Detail
from napari_doublemodel.choose.records import Step
from napari_doublemodel.result.naming import plain
from napari_doublemodel.ui.canvas.curve_picture import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    Curve,
    SecondAxis,
    caption,
    decade_ticks,
)

_SERIES = (BLUE, ORANGE, GREEN, PURPLE)
_LEAST_HEIGHT_PX = 120
_MOST_HEIGHT_PX = 220


class _DecadeAxis(pg.AxisItem):  # type: ignore[misc]
    """Labels log10 values as plain numbers, sparsely enough for a narrow dock."""

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        return [(1.0, decade_ticks(low, high))]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return [plain(10**value) for value in values]


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """A small plot in the theme's colours, which the mouse does not move."""

    def __init__(self, x_label: str, y_label: str, log_axis: str | None = None) -> None:
        super().__init__(axisItems={log_axis: _DecadeAxis(log_axis)} if log_axis else None)
        self.setMinimumHeight(_LEAST_HEIGHT_PX)
        self.setMaximumHeight(_MOST_HEIGHT_PX)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMouseEnabled(x=False, y=False)
        self.setMenuEnabled(False)
        self.hideButtons()
        self.getPlotItem().layout.setContentsMargins(1, 8, 6, 6)
        self._legend: Any = None
        for side, text in (("bottom", x_label), ("left", y_label)):
            self.setLabel(side, text)
            self.getAxis(side).enableAutoSIPrefix(False)

    def sizeHint(self) -> Any:
        return self.minimumSize()

    def set_colours(self, background: QColor, text: QColor) -> None:
        self.setBackground(background)
        self._text = text
        for side in ("bottom", "left"):
            self.getAxis(side).setPen(text)
            self.getAxis(side).setTextPen(text)
        for _, label in self._legend.items if self._legend else ():
            label.setText(label.text, color=text)

    def _new_legend(self) -> None:
        """It stands in a row of its own above the curves, where it cannot cover them."""
        plot = self.getPlotItem()
        if self._legend is None:
            self._legend = plot.legend = pg.LegendItem(colCount=2, labelTextSize="8pt", verticalSpacing=-7)
            self._legend.layout.setContentsMargins(0, 0, 0, 0)
            plot.layout.removeItem(plot.titleLabel)
            plot.layout.addItem(self._legend, 0, 1)
        self._legend.clear()
        self._legend.setLabelTextColor(self._text)

    def draw(
        self,
        lines: Mapping[str, tuple[Array, Array]],
        marks: Mapping[str, tuple[float, float]] | None = None,
        symbol: str | None = None,
    ) -> None:
        """Replace the contents. Lines and marks that have a name go in the legend. A `symbol` marks a line's points."""
        self.clear()
        n_names = len(list(filter(None, [*lines, *(marks or ())])))
        if n_names:
            self._new_legend()
            self.getPlotItem().layout.setRowFixedHeight(0, 18 * math.ceil(n_names / 2))
        for (name, (x, y)), colour in zip(lines.items(), _SERIES, strict=False):
            pen = pg.mkPen("#888888" if marks else colour)
            style = {"symbol": symbol, "symbolBrush": colour, "symbolPen": None, "symbolSize": 7} if symbol else {}
            self.plot(x, y, pen=pen, name=name or None, antialias=True, **style)
        for (name, spot), colour, shape in zip((marks or {}).items(), _SERIES, ("star", "s", "d", "o"), strict=False):
            self.plot(
                spot[:1], spot[1:], pen=None, symbol=shape, symbolBrush=colour, symbolPen=None, symbolSize=11, name=name
            )


class DetailPlot(Plot):
    """The contrast that small features keep, against their size."""

    def __init__(self) -> None:
        super().__init__("diameter of the feature", "kept (%)")
        self._detail: Detail | None = None

    def show_detail(self, detail: Detail) -> None:
        if detail is self._detail:
            return
        self._detail = detail
        places = np.arange(len(detail.diameters))
        lines = {
            f"{100 * each:g} % contrast": (places, 100 * kept)
            for each, kept in zip(CONTRASTS, detail.kept, strict=True)
        }
        is_tried = np.isfinite(detail.kept_among_detail[1])
        lines[f"{100 * CONTRASTS[1]:g} %, among detail"] = places[is_tried], 100 * detail.kept_among_detail[1, is_tried]
        self.draw(lines, symbol="o")
        self.getAxis("bottom").setTicks([list(enumerate(map(detail.size_text, detail.diameters)))])
        self.getAxis("left").setTicks([[(percent, str(percent)) for percent in (0, 50, 100)]])
        self.setRange(xRange=(-0.4, len(places) - 0.6), yRange=(0, 100), padding=0.06)


class SizePlot(Plot):
    """The share of the pore space in pores of each diameter."""

    def __init__(self) -> None:
        super().__init__("diameter", "pore space (%)", log_axis="bottom")

    def show_sizes(self, edges: Array, percents: Array, least_trusted: float, unit: str) -> None:
        self.clear()
        self.plot(np.log10(edges), percents, stepMode="center", fillLevel=0, brush=ORANGE, pen=ORANGE)
        doubted = (math.log10(edges[0]), math.log10(least_trusted))
        self.addItem(pg.LinearRegionItem(doubted, movable=False, brush="#888888aa", pen="#888888"))
        self.setLabel("bottom", f"diameter ({unit}). Grey is not trusted.")


class HistogramPlot(Plot):
    """The greys of the region, with a threshold that can be dragged."""

    dragged = Signal(float)
    dropped = Signal(float)

    def __init__(self) -> None:
        super().__init__("attenuation", "voxels")
        self.getAxis("left").setTicks([[]])
        self._bars = pg.PlotDataItem(stepMode="center", fillLevel=0, brush="#888888", pen="#888888")
        self.line = pg.InfiniteLine(movable=True, pen=pg.mkPen(ORANGE, width=3), hoverPen=pg.mkPen(ORANGE, width=5))
        self.line.setCursor(Qt.CursorShape.SizeHorCursor)
        self.addItem(self._bars)
        self.addItem(self.line)
        self._counts: Array | None = None
        self.line.sigDragged.connect(lambda *_: self.dragged.emit(self.line.value()))
        self.line.sigPositionChangeFinished.connect(lambda *_: self.dropped.emit(self.line.value()))

    def show_greys(self, edges: Array, counts: Array, threshold: float) -> None:
        """The heights are square roots, so that a small phase shows too."""
        if counts is not self._counts:
            self._counts = counts
            heights = np.sqrt(counts.reshape(-1, 5).sum(axis=1))
            self._bars.setData(edges[::5], heights)
            low, high = np.interp((1e-4, 1 - 1e-3), np.append(0, np.cumsum(counts)) / counts.sum(), edges)
            self.setRange(xRange=(min(low, threshold), max(high, threshold)), yRange=(0, heights.max()), padding=0.04)
        if not self.line.moving:
            self.line.setValue(threshold)


class CurvePlot(Plot):
    """The similarity against alpha, or both against the step. It reports where the user points and clicks."""

    clicked = Signal(float)
    step_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__("alpha", "SSIM")
        self._second = pg.PlotDataItem(pen=pg.mkPen(PURPLE, width=2), antialias=True)
        self.setLabel("right", "alpha", color=PURPLE)
        self.getAxis("right").setTextPen(PURPLE)
        self.getAxis("right").setWidth(58)
        self.getAxis("right").enableAutoSIPrefix(False)
        self._band = pg.LinearRegionItem(orientation="horizontal", movable=False, brush=GREEN + "55", pen=GREEN + "aa")
        self._line = pg.PlotDataItem(
            pen=pg.mkPen(BLUE), symbol="o", symbolSize=6, symbolBrush=BLUE, symbolPen=None, antialias=True
        )
        self._trials = pg.ScatterPlotItem(size=6, pen=pg.mkPen(BLUE), brush=None)
        self._curve = Curve(label="")
        self._marker = pg.ScatterPlotItem(size=13, pen=pg.mkPen(ORANGE, width=2), brush=None)
        self.getAxis("left").setWidth(52)  # or new numbers would make it lay itself out again, and paint twice
        self.getAxis("bottom").setHeight(36)
        self._readout = pg.TextItem(anchor=(1, 1))
        self._pointer = pg.InfiniteLine(pen=pg.mkPen(ORANGE))
        for item in (self._band, self._pointer, self._second, self._trials, self._line, self._marker, self._readout):
            self.addItem(item, ignoreBounds=True)
        self.scene().sigMouseClicked.connect(self._click)
        self.scene().sigMouseMoved.connect(self._hover)

    def set_colours(self, background: QColor, text: QColor) -> None:
        super().set_colours(background, text)
        self._readout.setColor(ORANGE if background.lightnessF() < 0.5 else QColor(ORANGE).darker(160))

    def show_curve(self, curve: Curve) -> None:
        if curve == self._curve:
            return
        self._curve = curve
        marked = curve.mark
        second = curve.second_axis or SecondAxis("", [], [])
        for line, points in ((self._line, curve.points(hollow=False)), (self._second, second.points)):
            line.setData(*np.reshape(points, (-1, 2)).T)
        self._trials.setData(pos=curve.points(hollow=True))
        self._marker.setData(pos=[(curve.x_of(marked), marked.ssim)] if marked else [])
        self._pointer.setVisible(curve.pointer is not None and not curve.by_step)
        self._pointer.setValue(math.log10(curve.pointer or 1))
        self._band.setVisible(curve.target is not None)
        self._band.setRegion(((curve.target or 0) - curve.band, (curve.target or 0) + curve.band))
        left, right, bottom, top = curve.limits
        self.setRange(xRange=(left, right), yRange=(bottom, top), padding=0.02)
        self.getAxis("bottom").setTicks([curve.x_ticks])
        self.getAxis("right").setTicks([second.ticks])
        if second.label and second.label != self.getAxis("right").labelText:
            self.setLabel("right", second.label, color=PURPLE)
        if self.getAxis("right").isVisible() != bool(second.label):
            self.showAxis("right", bool(second.label))
        for side, words in (("left", curve.label), ("bottom", "step" if curve.by_step else "alpha")):
            if words != self.getAxis(side).labelText:
                self.setLabel(side, words)
        self._readout.setPos(right, bottom)
        self._readout.setText(caption(marked) if marked else "")

    def _near(self, position: Any) -> Step | None:
        curve = self._curve
        box = self.getViewBox()
        if curve.by_step and curve.history and box.sceneBoundingRect().contains(position):
            return curve.history[min(max(round(box.mapSceneToView(position).x()), 1), len(curve.history)) - 1]
        for step in () if curve.by_step else curve.steps:
            spot = box.mapViewToScene(pg.Point(math.log10(step.alpha), step.ssim))
            if (spot - position).manhattanLength() < 8:
                return step
        return None

    def _alpha_at(self, position: Any) -> float | None:
        inside = (
            self._curve.steps and not self._curve.by_step and self.getViewBox().sceneBoundingRect().contains(position)
        )
        return float(10 ** self.getViewBox().mapSceneToView(position).x()) if inside else None

    def _hover(self, position: Any) -> None:
        if step := self._near(position):
            self._readout.setText(caption(step))
        elif alpha := self._alpha_at(position):
            self._readout.setText(f"click to try alpha {alpha:.3g}")

    def _click(self, event: Any) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            return
        if (step := self._near(event.scenePos())) and self._curve.by_step:
            self.step_clicked.emit(self._curve.history.index(step))
        elif step:
            self.clicked.emit(step.alpha)
        elif alpha := self._alpha_at(event.scenePos()):
            self.clicked.emit(alpha)
