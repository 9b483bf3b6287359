"""The dock's widgets and their layout. Nothing here acts."""

import re
from collections.abc import Iterable
from typing import Any

from qtpy.QtCore import QEvent, QObject, QPoint, Qt
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap, QPolygon
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QLineEdit,
    QMenu,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTableWidget,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)  # fmt: skip
from superqt import QCollapsible, QDoubleSlider

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.ui.fields import Form, form_layout, shrinkable, tip
from napari_doublemodel.ui.plots import CurvePlot, Plot
from napari_doublemodel.volume.options import VolumeOptions

Part = QWidget | QLayout


def _without_flags(message: str) -> str:
    """Messages name command-line flags in brackets, which mean nothing in the dock."""
    return re.sub(r" \(--[a-z][-a-z, ]*\)", "", message)


def _button(text: str, help_text: str) -> QPushButton:
    button = QPushButton(text)
    tip(button, help_text)
    return button


def _text(help_text: str) -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)  # file names are not markup
    label.setWordWrap(True)
    label.setMinimumWidth(1)  # nor may a long path widen the dock
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    tip(label, help_text)
    return label


def _line(placeholder: str, help_text: str) -> QLineEdit:
    line = QLineEdit()
    line.setPlaceholderText(placeholder)
    tip(line, help_text)
    return line


def _layers(help_text: str) -> QComboBox:
    box = QComboBox()
    shrinkable(box)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    tip(box, help_text)
    return box


def _fill(layout: QHBoxLayout | QVBoxLayout, parts: Iterable[Part]) -> QLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        layout.addLayout(part) if isinstance(part, QLayout) else layout.addWidget(part)
    return layout


def _row(*parts: Part) -> QLayout:
    return _fill(QHBoxLayout(), parts)


def _column(*parts: Part) -> QWidget:
    widget = QWidget()
    widget.setLayout(_fill(QVBoxLayout(), parts))
    return widget


class _WheelGuard(QObject):
    """Scrolling the dock must not change the controls that pass under the pointer."""

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True


class View(QScrollArea):
    def __init__(self) -> None:
        super().__init__()
        self.settings = Form(Settings)
        self.scan = Form(ScanOptions, without=("dataset", "angles_dataset"))
        self.volume = Form(VolumeOptions)
        self.sections: dict[str, QCollapsible] = {}
        body = _column(*self._source(), *self._controls(), self._tabs(), *self._outcome(), *self._sections())
        layout = body.layout()
        assert isinstance(layout, QVBoxLayout)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.addStretch()
        self.setWidget(body)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setMinimumWidth(370)
        self._guard = _WheelGuard()
        controls: list[Any] = [*self.findChildren(QComboBox), self.axis]
        for control in controls:
            control.installEventFilter(self._guard)

    def _source(self) -> list[Part]:
        self.layer = _layers("The Image layer that holds the sinogram or the stack of views.")
        self.open_file = _button("Open scan…", "Open a sinogram, a stack, a scanner's metadata file or a run.json.")
        self.open_folder = _button("Folder…", "Open a folder of TIFF projections, or a saved run.")
        self.summary = _text("The scan's geometry. The Preparation section says what was read and guessed.")
        return [_row(self.layer, self.open_file, self.open_folder), self.summary]

    def _controls(self) -> list[Part]:
        self.suggest = _button("Suggest", "Derive a target from held-out views, fill it in and reconstruct.")
        self.run = _button("Run", "Steer alpha until the twins' similarity meets the target.")
        self.pause = _button("Pause", "Hold the work, or go on with it.")
        self.stop = _button("Stop", "End the work and keep what is finished.")
        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(6)
        tip(self.progress, "Progress of the work under way.")
        form = self.settings.layout("regularizer")
        form.addRow(self.settings.label("target"), _row(self.settings.widgets["target"].native, self.suggest))
        return [form, _row(self.run, self.pause, self.stop), self.progress]

    def _tabs(self) -> QTabWidget:
        self.curve = CurvePlot()
        tip(self.curve, "Click a point to see that step, or anywhere else to reconstruct at that alpha.")
        self.profile = Plot("pixels along the line", "attenuation")
        tip(self.profile, "The three images along the line.")
        self.draw_line = _button("Draw a new line", "Then drag across any of the three images.")
        self.tradeoff = Plot("detail (gradient norm)", "similarity")
        tip(self.tradeoff, "Consistency against detail along the sweep, with each rule's pick.")
        self.table = QTableWidget(0, 4)
        self.table.setHorizontalHeaderLabels(["alpha", "S", "residual", "detail"])
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setFixedHeight(116)
        for header in (self.table.horizontalHeader(), self.table.verticalHeader()):
            assert header is not None
            header.setMinimumSectionSize(18)
            header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        tip(
            self.table,
            "Each rule's alpha, the twins' similarity, the relative residual and the gradient norm.",
        )
        self.heights = Plot("detector row", "alpha", log_axis="left")
        tip(self.heights, "The alpha chosen for each slice of the volume.")
        self.pages = {
            "Curve": _column(self.curve),
            "Inspect": _column(self.profile, self.draw_line),
            "Compare": _column(self.tradeoff, self.table),
            "Volume": _column(self.heights),
        }
        self.tabs = QTabWidget()
        self.tabs.setTabBarAutoHide(True)
        self.tabs.addTab(self.pages["Curve"], "Curve")
        self.tabs.currentChanged.connect(self._fit_tabs)
        tip(self.tabs, "Each tab brings its images to the canvas.")
        self._fit_tabs()
        return self.tabs

    def _outcome(self) -> list[Part]:
        self.status = _text("What is happening, or what happened.")
        self.advice = _text("What looks wrong, and what to try.")
        self.inspect = _button("Inspect", "Show too little, the chosen alpha and too much, side by side.")
        self.compare = _button("Compare", "Sweep alpha, and show what the classical rules would pick.")
        self.use = _button("Use this", "Adopt the alpha on show as the result, and its similarity as the target.")
        self.save = _button("Save…", "Save the run's folder, which reopens here and repeats from its run.json.")
        self.export = _button("Export", "Export the steps or a one-page figure.")
        menu = QMenu(self.export)
        self.export_csv, self.export_figure = (
            menu.addAction("Steps as CSV…"),
            menu.addAction("Figure as PNG or PDF…"),
        )
        self.export.setMenu(menu)
        return [self.status, self.advice, _row(self.inspect, self.compare, self.use, self.save, self.export)]

    def _sections(self) -> list[Part]:
        self.preview = _button("Preview", "Prepare the scan, and show its sinogram and filtered back-projection.")
        self.axis = QDoubleSlider(Qt.Orientation.Horizontal)
        self.axis.setRange(-10, 10)
        self.axis.setSingleStep(0.1)
        tip(self.axis, "Drag the rotation axis until the preview's edges are sharp and single.")
        self.angle_file = _button("Angle file…", "Take the angles from a text or CSV file.")
        self.save_geometry = _button("Save…", "Keep the typed geometry and preparation for the next scan.")
        self.load_geometry = _button("Load…", "Fill in a saved geometry.")
        geometry = self.scan.layout(
            "beam", "angles", "angle_unit", "source_origin_mm", "source_detector_mm", "pitch_mm",
            "reverse", "transpose", "central_row", "tilt_deg", "offset_px",
        )  # fmt: skip
        geometry.addRow(self.preview, self.axis)
        self.notes = _text("What was read, guessed and done to the scan.")
        self.factor = _line("100", "Inspect shows alpha divided and multiplied by this.")
        self.sigma = _line("estimate", "The noise in a line integral, for the discrepancy principle.")
        self.region = _layers("Measure similarity only where this Shapes or Labels layer is drawn.")
        self.draw_region = _button("Draw", "Draw a region in which to keep the detail, then press Run.")
        self.sweep = _button("Sweep the whole curve", "Measure 20 alphas over four decades.")
        opinions = form_layout()
        opinions.addRow("Region", _row(self.region, self.draw_region))
        opinions.addRow("Inspect factor", self.factor)
        opinions.addRow("Noise sigma", self.sigma)
        self.make_volume = _button("Reconstruct volume…", "Reconstruct every slice into an OME-Zarr, or resume one.")
        self.export_volume = _button("Export TIFF…", "Write the finished volume as one TIFF stack.")
        return [
            self._section("Geometry", geometry, _row(self.angle_file, self.save_geometry, self.load_geometry)),
            self._section(
                "Preparation",
                self.scan.layout("row", "mode", "views", "binning", "values", "air", "flat_field", "repair", "stripes"),
                self.notes,
            ),
            self._section("Region and second opinions", opinions, self.sweep),
            self._section(
                "Grid and controller",
                self.settings.layout(
                    *(name for name in self.settings.widgets if name not in ("regularizer", "target"))
                ),
            ),
            self._section(
                "Volume", self.volume.layout(*self.volume.widgets), _row(self.make_volume, self.export_volume)
            ),
        ]

    def _section(self, title: str, *parts: Part) -> QCollapsible:
        section = self.sections[title] = QCollapsible(title)
        section.addWidget(_column(*parts))
        section.setDuration(0)
        for layout in (section.layout(), section.content().layout()):
            assert layout is not None
            layout.setContentsMargins(0, 0, 0, 0)
        tip(section.toggleButton(), f"Show or hide: {title.lower()}.")
        return section

    def open_tab(self, name: str) -> None:
        if self.tabs.indexOf(self.pages[name]) < 0:
            self.tabs.addTab(self.pages[name], name)
        self.tabs.setCurrentWidget(self.pages[name])

    def close_tabs(self) -> None:
        while self.tabs.count() > 1:
            self.tabs.removeTab(1)
        self._fit_tabs()

    def _fit_tabs(self, *_: object) -> None:
        """A tab widget is otherwise as tall as its tallest page."""
        page = self.tabs.currentWidget()
        assert page is not None
        self.tabs.setFixedHeight(page.minimumSizeHint().height() + (54 if self.tabs.count() > 1 else 24))

    def show_progress(self, fraction: float) -> None:
        # A progress bar repaints at once, and takes napari's whole canvas with it.
        self.progress.setUpdatesEnabled(False)
        self.progress.setValue(round(100 * fraction))
        self.progress.setUpdatesEnabled(True)

    def summarise(self, text: str) -> None:
        """The line never shrinks, or the fields below would jump while they are being filled in."""
        self.summary.setText(_without_flags(text))
        needed = self.summary.heightForWidth(max(self.summary.width(), self.minimumWidth() - 30))
        self.summary.setMinimumHeight(max(needed, self.summary.minimumHeight(), 2 * self.fontMetrics().lineSpacing()))

    def say(self, message: str, warnings: Iterable[str] = (), *, error: bool = False) -> None:
        self.status.setText(_without_flags(message))
        self.status.setStyleSheet("color: #e5533d; font-weight: bold" if error else "")
        self.advice.setText("\n".join(f"⚠ {_without_flags(warning)}" for warning in warnings))
        self.advice.setVisible(bool(self.advice.text()))
        if error:
            self.ensureWidgetVisible(self.status)

    def set_theme(self, background: QColor, text: QColor) -> None:
        for plot in (self.curve, self.profile, self.tradeoff, self.heights):
            plot.set_colours(background, text)
        self.advice.setStyleSheet(f"color: {'#f0b050' if background.lightness() < 128 else '#8a4b00'}")
        for section in self.sections.values():
            # The arrows take their colour from the palette, which napari's themes do not set.
            section.setCollapsedIcon(_arrow(text, down=False))
            section.setExpandedIcon(_arrow(text, down=True))


def _arrow(colour: QColor, *, down: bool) -> QIcon:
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
