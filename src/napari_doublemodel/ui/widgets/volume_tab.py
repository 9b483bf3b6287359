"""The tab Volume: making the volume, and looking through it."""

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QWidget
from superqt import QLabeledSlider

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.ui.session import Cut
from napari_doublemodel.ui.widgets.editors import below, beside
from napari_doublemodel.ui.widgets.fields import Form
from napari_doublemodel.ui.widgets.parts import button, column, narrow, rich, row, text, tip
from napari_doublemodel.ui.widgets.plots import Plot
from napari_doublemodel.ui.widgets.tab import Tab
from napari_doublemodel.volume.options import VolumeOptions

_CUT_TIPS = {
    Cut.THREE: "Three cuts through one point. Click or drag in one of them to move the other two.",
    Cut.SLICES: "Horizontal slices. The slider under the image moves through them.",
    Cut.ALONG_X: "A vertical cut along x.",
    Cut.ALONG_Y: "A vertical cut along y.",
    Cut.WHOLE: "The 3D view of napari.",
}


class VolumeTab(Tab):
    """A scan of one row gets only a sentence here, and the choice of algorithm."""

    title = "Volume"
    help_page = "guide/volume.md"

    def __init__(self, volume: Form[VolumeOptions], settings: Form[Settings]) -> None:
        super().__init__()
        self.no_stack = text(
            "Why no volume can be made.",
            "This scan is one sinogram, so it gives one slice. A volume needs projections with many rows.",
        )
        self.make_volume = button("Reconstruct volume…", "Reconstruct all the rows, or go on with a stopped volume.")
        (self.algorithm,) = settings.pick("algorithm")
        self.full = CheckBox(text="Full resolution", tooltip=rich("The whole object, in the detector's own pixels."))
        self.proposal = text("The algorithm and the grid that suit this scan best, on this computer.")
        self.accept = narrow(button("Use it", "Choose the algorithm and the grid that are proposed."))
        self.making = self.stack(
            self.full,
            row(self.proposal, self.accept),
            below(*volume.pick("rows")),
            self.make_volume,
        )
        self.choice = self.stack(
            beside(beside(self.algorithm, label="Algorithm"), labels=True), below(*settings.pick("filter"))
        )
        self.cuts = {cut: button(str(cut), words, checkable=True) for cut, words in _CUT_TIPS.items()}
        self.cut_row = row(*self.cuts.values())
        self.cut_sliders = [QLabeledSlider(Qt.Orientation.Horizontal) for _ in "zyx"]
        for name, slider in zip("zyx", self.cut_sliders, strict=True):
            for part in (slider, *slider.findChildren(QWidget)):
                tip(part, f"Move the cut along {name}.")
        self.cut_slider_rows = column(*map(row, map(QLabel, "zyx"), self.cut_sliders))
        self.fdk = button(
            "Show it without regularization",
            "Show the filtered back-projection for a cone beam (FDK) in the place of the volume.",
            checkable=True,
        )
        self.heights = Plot("detector row", "alpha", log_axis="left")
        tip(self.heights, "The alpha that was chosen for each slice of the volume.")
        self.more = self.section("More settings", below(*volume.pick("per_slice max_cone_deg scheduler patience_s")))
        looking = self.cut_row, self.cut_slider_rows, self.fdk, self.heights
        self.fill(self.no_stack, *looking, self.choice, self.making, self.more)
