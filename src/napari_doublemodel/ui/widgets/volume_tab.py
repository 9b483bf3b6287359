"""The tab Volume: making the volume, and looking through it."""

from napari_doublemodel.ui.session import Cut
from napari_doublemodel.ui.widgets.editors import below
from napari_doublemodel.ui.widgets.fields import Form
from napari_doublemodel.ui.widgets.parts import button, row, text, tip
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
    """A scan of one row gets only a sentence here."""

    title = "Volume"
    help_page = "guide/volume.md"

    def __init__(self, volume: Form[VolumeOptions]) -> None:
        super().__init__()
        self.no_stack = text(
            "Why no volume can be made.",
            "This scan is one sinogram, so it gives one slice. A volume needs projections with many rows.",
        )
        self.make_volume = button("Reconstruct volume…", "Reconstruct all the rows, or go on with a stopped volume.")
        self.making = self.stack(
            text("OME-Zarr is an open format for large images.", "The volume is written to disk as it is made."),
            below(*volume.pick("rows per_slice")),
            self.make_volume,
        )
        self.cuts = {cut: button(str(cut), words, checkable=True) for cut, words in _CUT_TIPS.items()}
        self.cut_row = row(*self.cuts.values())
        self.fdk = button(
            "Show it without regularization",
            "Show the filtered back-projection for a cone beam (FDK) in the place of the volume.",
            checkable=True,
        )
        self.heights = Plot("detector row", "alpha", log_axis="left")
        tip(self.heights, "The alpha that was chosen for each slice of the volume.")
        self.more = self.section("More settings", below(*volume.pick("max_cone_deg scheduler patience_s")))
        self.fill(self.no_stack, self.making, self.cut_row, self.fdk, self.heights, self.more)
