"""The tab Measure: the porosity with its range, the pores, and how few views would do."""

from napari_doublemodel.quantify.report import size_distribution
from napari_doublemodel.ui.measuring import Measuring
from napari_doublemodel.ui.widgets.editors import Choice, beside, line, push
from napari_doublemodel.ui.widgets.parts import button, rich, row, text, tip, without_flags
from napari_doublemodel.ui.widgets.plots import HistogramPlot, SizePlot
from napari_doublemodel.ui.widgets.tab import Tab


class MeasureTab(Tab):
    """It appears with the first result."""

    title = "Measure"
    help_page = "guide/measure.md"

    def __init__(self) -> None:
        super().__init__()
        self.measure = button("Measure", "Part the result that is shown into solid and pores, and measure them.")
        self.fewer_views = button("How few views?", "Repeat this slice with a half, a quarter, an eighth of the views.")
        self.starters = row(self.measure, self.fewer_views)
        help_text = "Measure only within this Shapes or Labels layer. In a volume, it holds for every slice. "
        help_text += "The automatic region is the sample's envelope."
        self.region = Choice(blank="automatic", label="Region", tooltip=rich(help_text))
        self.draw_region = push("Draw", "Draw the region to measure, and then press Measure.")
        self.threshold = line("Threshold", "proposed", "From this attenuation on, a voxel is solid. Blank is proposed.")
        self.threshold.max_width = 76
        self._where = beside(self.region, self.draw_region, self.threshold, labels=True)
        self.histogram = HistogramPlot()
        tip(self.histogram, "The greys in the region. Drag the orange line to move the threshold.")
        self.numbers = text(
            "The range comes from the threshold's rule, from half and twice the alpha, and from the twins."
        )
        self.sizes = SizePlot()
        tip(self.sizes, "How much of the pore space lies in pores of each size.")
        self.save = button("Save…", "Write the numbers, a table of the pores and a figure into a folder.")
        self.surface = button("Surface…", "Write the surface of the solid as STL or PLY, in mm.")
        self.saving = row(self.save, self.surface)
        self.views_sentence = text("What the trials with fewer views have shown.")
        self.save_views = button("Save the trials…", "Write a table and a figure of the trials into a folder.")
        self._shown: object = self
        parts = self.histogram, self.numbers, self.saving, self.views_sentence, self.save_views, self.sizes
        self.fill(self.starters, self._where, *parts)

    def show_measuring(self, measuring: Measuring | None) -> None:
        if measuring is self._shown:
            return
        self._shown = measuring
        analysis = None if measuring is None else measuring.analysis
        self.histogram.setVisible(measuring is not None)
        for part in (self.saving, self.sizes):
            part.setVisible(analysis is not None)
        if measuring is None:
            self.threshold.native.setPlaceholderText("proposed")
            self.numbers.setText("Press Measure to get the porosity of the result that is shown, with its range.")
            return
        segmentation = measuring.segmentation
        self.threshold.native.setPlaceholderText(f"{segmentation.threshold:.4g}")
        self.histogram.show_greys(segmentation.greys.bin_edges, measuring.tally.counts, segmentation.threshold)
        if analysis is None:
            share = measuring.tally.share_below(segmentation.threshold, segmentation.greys)
            self.numbers.setText(f"About {100 * share:.0f} % of the region is below this threshold. The range follows.")
            return
        self.numbers.setText(without_flags(" ".join(analysis.sentences)))
        self.surface.setVisible(analysis.pores.in_3d)
        self.sizes.show_sizes(*size_distribution(analysis), analysis.least_trusted, analysis.pores.placement.unit)
