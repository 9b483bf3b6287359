"""The dock's widgets and their layout."""

from typing import Any

from magicgui.widgets import Widget
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QComboBox,
    QHeaderView,
    QLabel,
    QMenu,
    QScrollArea,
    QSlider,
    QTableWidget,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible, QDoubleSlider, QLabeledRangeSlider

from napari_doublemodel.choose.compare import BRACKET_FACTOR
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.ui.canvas.versions import KNOWS_PLACEHOLDER_COLOUR
from napari_doublemodel.ui.session import Counterpart, Cut, View
from napari_doublemodel.ui.widgets.editors import Choice, below, beside, line, push
from napari_doublemodel.ui.widgets.fields import Form
from napari_doublemodel.ui.widgets.findings import FindingsList
from napari_doublemodel.ui.widgets.header import Header
from napari_doublemodel.ui.widgets.parts import Part, WheelGuard, arrow, button, column, rich, row, text, tip
from napari_doublemodel.ui.widgets.plots import CurvePlot, Plot
from napari_doublemodel.ui.widgets.queue import QueueList
from napari_doublemodel.volume.options import VolumeOptions

SLIDER_STEPS = 100
"""From the result's alpha to either end."""
_VIEW_TIPS = {
    View.SCAN: "The scan itself. Drag the orange lines to choose the row, and the columns that are used.",
    View.TWINS: "Both twins, where they disagree, and their similarity against alpha.",
    View.RESULT: "The reconstruction alone, at full size.",
    View.CURTAIN: "The choice against something else, across one image. Drag the orange line.",
    View.SIDE: "Less, the choice and more, side by side. Drag and scroll to move all three.",
    View.MISFIT: "The measured sinogram, and what the result does not explain. Findings are marked in both.",
    View.RULES: "What the classical rules pick.",
    View.VOLUME: "The volume.",
}
_CUT_TIPS = ("Level slices.", "A vertical cut along x.", "A vertical cut along y.", "napari's 3D view.")


class Panel(QWidget):
    """All the dock's widgets, as attributes that the actions connect to."""

    def __init__(self) -> None:
        super().__init__()
        self.scan = Form(ScanOptions)
        self.settings = Form(Settings)
        self.volume = Form(VolumeOptions)
        self.export_options = Form(ExportOptions)
        self.queue = QueueList()
        self.settings.set("target", "auto")
        self.header = Header()
        self.findings = FindingsList()
        self.sections: dict[str, QCollapsible] = {}
        self._containers: list[Widget] = []
        body = column(self.findings, *self._controller(), *self._picture(), *self._extras(), *self._sections())
        layout: Any = body.layout()
        layout.setContentsMargins(6, 0, 6, 4)
        layout.addStretch()
        self.scroll_area = QScrollArea()
        self.scroll_area.setWidget(body)
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroll_area.setFrameShape(QScrollArea.Shape.NoFrame)
        outer = QVBoxLayout(self)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.setSpacing(2)
        outer.addWidget(self.header)
        outer.addWidget(self.scroll_area, 1)
        self.setMinimumWidth(370)
        self._guard = WheelGuard()
        controls: list[Any] = [*self.findChildren(QComboBox), self.axis, self.alpha, self.step]
        controls.append(self.settings.widgets["target"].slider)
        for control in controls:
            control.installEventFilter(self._guard)

    def _controller(self) -> list[Part]:
        settings = self.settings.pick
        self.as_in_paper = push("As in the paper", "TV, a target of 0.95, and the paper's Algorithm 1.")
        self.of_the_paper = beside(*settings("gain band streak"), labels=True)
        section = self._section(
            "Controller",
            beside(*settings("controller regularizer"), self.as_in_paper),
            below(*settings("target")),
            beside(*settings("theta_deg start_alpha"), labels=True),
            self.of_the_paper,
        )
        section.expand(animate=False)
        self.scan.widgets["row"].max_width = 110
        self.row_and_mode = beside(*self.scan.pick("row mode"), labels=True)
        return [self.row_and_mode.native, section]

    def _picture(self) -> list[Part]:
        self.curve = CurvePlot()
        tip(
            self.curve,
            "S is how well the twins agree, and the green line is its target. Hollow points were measured with some "
            "views held out. Click a point to see that step, or anywhere else to reconstruct at that alpha.",
        )
        self.by_step = button(
            "By step", "Plot S and alpha against the step, rather than S against alpha.", checkable=True
        )
        self.step = QSlider(Qt.Orientation.Horizontal)
        self.step.setPageStep(1)
        tip(self.step, "Go through the run's steps, and see the twins of each.")
        self.step_back = button("<", "The step before.")
        self.step_on = button(">", "The step after.")
        self.step_row = row(QLabel("step"), self.step_back, self.step, self.step_on)
        self.alpha = QSlider(Qt.Orientation.Horizontal)
        self.alpha.setRange(-SLIDER_STEPS, SLIDER_STEPS)
        self.alpha.setSingleStep(5)
        self.alpha.setPageStep(30)
        tip(self.alpha, "From a tenth of the result's alpha to ten times it. Letting go solves exactly there.")
        self.use = button("Use this", "Adopt the alpha on show as the result, and its similarity as the target.")
        self.views = {view: button(str(view), words, checkable=True) for view, words in _VIEW_TIPS.items()}
        self.counterparts = {
            counterpart: button(str(counterpart), f"Set {counterpart} against the choice.", checkable=True)
            for counterpart in Counterpart
        }
        self.cuts = {cut: button(str(cut), words, checkable=True) for cut, words in zip(Cut, _CUT_TIPS, strict=True)}
        self.fdk = button("FDK", "Show the filtered back-projection in the volume's place.", checkable=True)
        self.factor = line(
            "Less and more are apart by a factor of",
            str(BRACKET_FACTOR),
            "Less and more are alpha divided and multiplied by this.",
        )
        self.counterpart_row = row(QLabel("against"), *self.counterparts.values())
        self.cut_row = row(*self.cuts.values(), self.fdk)
        self.factor_row = below(self.factor).native
        self.slider_row = row(QLabel("too little"), self.alpha, QLabel("too much"), self.use)
        self.skip_view = button("Leave out this view", "Add the view on show to Skip views, or take it off that list.")
        self.zoom_in = button("Zoom in", "Drag a box, and see it at the detector's full resolution.", checkable=True)
        self.zoom_out = button("Whole image", "Go back to the image that you zoomed into.")
        self.spare_detail = text("How much finer the detector is than the picture.")
        self.try_learned = button("Try learned", "Run the learned regularizer, and set it against this TV result.")
        self.zoom_row = column(row(self.zoom_in, self.zoom_out, self.try_learned), self.spare_detail)
        self.zoom_slices = QLabeledRangeSlider(Qt.Orientation.Horizontal)
        for part in (self.zoom_slices, *self.zoom_slices.findChildren(QWidget)):
            tip(part, "The first and the last slice to zoom into.")
        self.zoom_slices_row = row(QLabel("slices"), self.zoom_slices)
        always = list(self.views.values())[:5]
        later = row(*list(self.views.values())[5:], self.skip_view)
        return [
            self.curve,
            row(self.by_step, self.step_row),
            self.slider_row,
            row(*always),
            self.counterpart_row,
            self.factor_row,
            later,
            self.cut_row,
            self.zoom_row,
            self.zoom_slices_row,
        ]

    def _extras(self) -> list[Part]:
        """Each is shown only with its view."""
        self.profile = Plot("pixels along the dashed line", "attenuation")
        tip(self.profile, "The three images along the dashed line.")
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
        tip(self.table, "Each rule's alpha, the twins' similarity, the relative residual and the gradient norm.")
        self.heights = Plot("detector row", "alpha", log_axis="left")
        tip(self.heights, "The alpha chosen for each slice of the volume.")
        self.save = button("Save…", "Save the run's folder, which reopens here and repeats from its run.json.")
        self.export = button("Report", "Export the steps, or a one-page figure.")
        self.export_image = button("Export…", "Write the slice or the volume on show for other programs.")
        menu: Any = QMenu(self.export)
        self.export_csv, self.export_figure = (
            menu.addAction(words) for words in ("Steps as CSV…", "Figure as PNG or PDF…")
        )
        self.export.setMenu(menu)
        self.make_volume = button("Reconstruct volume…", "Reconstruct the whole stack into an OME-Zarr, or resume one.")
        return [self.profile, self.tradeoff, self.table, self.heights, row(self.save, self.export, self.make_volume)]

    def _sections(self) -> list[Part]:
        scan = self.scan.pick
        settings = self.settings.pick
        self.preview = button("Preview", "Prepare the scan, and show its sinogram and filtered back-projection.")
        self.axis = QDoubleSlider(Qt.Orientation.Horizontal)
        self.axis.setRange(-10, 10)
        self.axis.setSingleStep(0.1)
        tip(self.axis, "Drag the rotation axis until the preview's edges are sharp and single.")
        self.find_geometry = button("Find", "Find from the data whatever neither the file nor you gave, and run.")
        self.save_geometry = button("Save…", "Keep the typed geometry and preparation for the next scan.")
        self.load_geometry = button("Load…", "Fill in a saved geometry.")
        self.notes = text("What was read, guessed and done to the scan.")
        self.result_notes = text("What was approximated to save time.")
        self.sigma = line("Noise sigma", "estimate", "The noise in a line integral, for the discrepancy principle.")
        self.region = Choice(
            blank="all", tooltip=rich("Measure similarity only where this Shapes or Labels layer is drawn.")
        )
        self.support = Choice(
            blank="none", tooltip=rich("The image is zero outside what this Shapes or Labels layer covers.")
        )
        self.draw_region = push("Draw", "Draw a region in which to keep the detail, then press Run.")
        self.draw_support = push("Draw", "Draw the sample's outline, then press Run.")
        self.compare = button("Compare with other rules", "Sweep alpha, and show what the classical rules would pick.")
        geometry = scan(
            "find_geometry angles angle_unit source_origin_mm source_detector_mm pitch_mm half_fan_deg beam"
        )
        geometry += scan("reverse mirror axis transpose central_row tilt_deg slant_deg offset_px")
        remedies = [*scan("stripes align hardening"), *settings("weights max_attenuation"), *scan("support")]
        reading = scan(
            "views skip_views columns binning values flats darks flat_field air repair dataset angles_dataset frame"
        )
        search = settings("size pixel_size_mm center average_views nonnegative alpha max_steps similarity seed backend")
        return [
            self._section(
                "Geometry",
                below(*geometry),
                row(self.preview, self.axis),
                row(self.find_geometry, self.save_geometry, self.load_geometry),
            ),
            self._section("Preparation", below(*reading), self.notes, self.result_notes),
            self._section(
                "Imperfect scans",
                below(*remedies, beside(self.support, self.draw_support, label="Drawn support")),
            ),
            self._section("Grid and solver", below(*search)),
            self._section(
                "Region and second opinions",
                below(beside(self.region, self.draw_region, label="Region"), self.sigma),
                self.compare,
            ),
            self._section("Volume", below(*self.volume.widgets.values())),
            self._section("Export", below(*self.export_options.widgets.values()), self.export_image),
            self._section("Many scans", self.queue),
        ]

    def _section(self, title: str, *parts: QWidget | Widget) -> QCollapsible:
        section = self.sections[title] = QCollapsible(title)
        section.addWidget(column(*(part.native if isinstance(part, Widget) else part for part in parts)))
        self._containers += [part for part in parts if isinstance(part, Widget)]
        section.setDuration(0)
        for layout in (section.layout(), section.content().layout()):
            assert layout is not None
            layout.setContentsMargins(0, 0, 0, 0)
        tip(section.toggleButton(), f"Show or hide: {title.lower()}.")
        return section

    def set_theme(self, background: QColor, ink: QColor) -> None:
        for plot in (self.curve, self.profile, self.tradeoff, self.heights):
            plot.set_colours(background, ink)
        # A blank field shows the value in use, which must be legible.
        faint = f"rgba({ink.red()}, {ink.green()}, {ink.blue()}, 190)"
        self.setStyleSheet(f"QLineEdit {{ placeholder-text-color: {faint} }}" if KNOWS_PLACEHOLDER_COLOUR else "")
        self.findings.set_colour("#f0b050" if background.lightness() < 128 else "#8a4b00")
        for section in self.sections.values():
            # The arrows take their colour from the palette, which napari's themes do not set.
            section.setCollapsedIcon(arrow(ink, down=False))
            section.setExpandedIcon(arrow(ink, down=True))
