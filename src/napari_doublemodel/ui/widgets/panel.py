"""The dock's layout, in the order of work: the scan and Run, the views, the tabs, and the findings."""

from typing import Any

from qtpy.QtGui import QColor
from qtpy.QtWidgets import QComboBox, QTabWidget, QVBoxLayout, QWidget

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.ui.canvas.versions import KNOWS_PLACEHOLDER_COLOUR
from napari_doublemodel.ui.session import View
from napari_doublemodel.ui.widgets.alpha_tab import AlphaTab
from napari_doublemodel.ui.widgets.export_tab import ExportTab
from napari_doublemodel.ui.widgets.fields import Form
from napari_doublemodel.ui.widgets.findings import FindingsList
from napari_doublemodel.ui.widgets.header import Header
from napari_doublemodel.ui.widgets.measure_tab import MeasureTab
from napari_doublemodel.ui.widgets.parts import WheelGuard, button, column, give_shortcut
from napari_doublemodel.ui.widgets.plots import Plot
from napari_doublemodel.ui.widgets.scan_tab import ScanTab
from napari_doublemodel.ui.widgets.tab import Tab
from napari_doublemodel.ui.widgets.view_bar import ViewBar
from napari_doublemodel.ui.widgets.volume_tab import VolumeTab
from napari_doublemodel.ui.widgets.welcome import Welcome
from napari_doublemodel.volume.options import VolumeOptions

WIDTH_PX = 410


class Panel(QWidget):
    """The four forms hold the settings as magicgui widgets, and the tabs place those widgets."""

    def __init__(self) -> None:
        super().__init__()
        self.scan = Form(ScanOptions)
        self.settings = Form(Settings)
        self.volume = Form(VolumeOptions)
        self.export_options = Form(ExportOptions)
        self.settings.set("target", "auto")

        self.header = Header()
        self.welcome = Welcome()
        self.findings = FindingsList()
        self.bar = ViewBar()
        self.scan_tab = ScanTab(self.scan, self.settings)
        self.alpha_tab = AlphaTab(self.settings)
        self.volume_tab = VolumeTab(self.volume, self.settings)
        self.measure_tab = MeasureTab()
        self.export_tab = ExportTab(self.export_options)
        self.views = self.bar.views | {View.MISFIT: self.scan_tab.misfit, View.RULES: self.alpha_tab.rules}
        self.every_tab: list[Tab] = [self.scan_tab, self.alpha_tab, self.volume_tab, self.measure_tab, self.export_tab]
        self.tabs = QTabWidget()
        for tab in self.every_tab:
            self.tabs.addTab(tab, tab.title)
        self.tabs.setCurrentWidget(self.alpha_tab)
        self.help = button("Help", "Open the manual at the page for this tab. It needs no network.")
        give_shortcut(self.help, "F1")
        self.tabs.setCornerWidget(self.help)
        self.work = column(self.bar, self.tabs)

        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 0)
        layout.setSpacing(3)
        layout.addWidget(self.header)
        layout.addWidget(self.welcome, 1)
        layout.addWidget(self.work, 1)
        layout.addWidget(self.findings)  # they come and go, so nothing stands below them
        self.setMinimumWidth(WIDTH_PX)
        self._guard = WheelGuard()
        sliders = (
            self.scan_tab.axis,
            self.scan_tab.delta_beta,
            self.alpha_tab.slider,
            self.settings.widgets["target"].slider,
        )
        controls: list[Any] = [*self.findChildren(QComboBox), *sliders]
        for control in controls:
            control.installEventFilter(self._guard)

    def set_theme(self, background: QColor, ink: QColor, accent: QColor) -> None:
        """Colour what napari's style sheet does not reach."""
        for plot in self.findChildren(Plot):
            plot.set_colours(background, ink)
        for tab in self.every_tab:
            tab.set_ink(ink)
        self.scan_tab.sketch.set_ink(ink)
        self.findings.set_colour("#f0b050" if background.lightness() < 128 else "#8a4b00")
        self.header.run.setStyleSheet(f"QPushButton {{ font-weight: bold; background: {accent.name()} }}")
        # napari's tabs are shaded so that the open one is hard to tell from the others.
        rules = [
            f"QTabBar::tab {{ background: {background.name()}; padding: 4px 9px }}",
            f"QTabBar::tab:selected {{ background: {accent.name()} }}",
        ]
        if KNOWS_PLACEHOLDER_COLOUR:  # a blank field shows the value in use, which must be legible
            rules.append(f"QLineEdit {{ placeholder-text-color: rgba({ink.red()}, {ink.green()}, {ink.blue()}, 190) }}")
        self.setStyleSheet(" ".join(rules))
