"""The tab Alpha: how alpha is chosen, the curve, the slider, and what this alpha costs."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QLabel, QSlider, QTableWidget, QWidget

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.ui.widgets.editors import Choice, below, beside, line, push
from napari_doublemodel.ui.widgets.fields import Form
from napari_doublemodel.ui.widgets.parts import button, rich, row, text, tip
from napari_doublemodel.ui.widgets.plots import CurvePlot, DetailPlot, Plot
from napari_doublemodel.ui.widgets.tab import Tab

SLIDER_STEPS = 100
"""From the result's alpha to either end."""


class AlphaTab(Tab):
    """Its plots take turns in one place, by the view that is shown."""

    title = "Alpha"
    help_page = "guide/alpha.md"

    def __init__(self, settings: Form[Settings]) -> None:
        super().__init__()
        self.as_in_paper = push("As in the paper", "Total variation, a target of 0.95, and the paper's controller.")
        self.of_the_paper = beside(*settings.pick("gain band streak"), labels=True)
        self.fixed = text("Clear Fixed alpha to let the plugin choose again.")
        target = settings.widgets["target"]
        controller = below(beside(*settings.pick("controller"), self.as_in_paper, label="Controller"))
        regularizer = below(*settings.pick("regularizer"))
        choice = self.stack(beside(target), controller, self.of_the_paper, regularizer, self.fixed)
        self.aligned.append([target, controller, regularizer])
        self.introduction = text(
            "The guide has more. Press Help.",
            "Alpha sets how strongly the image is smoothed. Too little leaves noise, and too much removes detail.\n\n"
            "Run reconstructs the scan twice, on two grids. These twins agree on the object, but not on the noise. "
            "You can watch them while alpha is chosen. A curve shows how alike they are, as the structural similarity "
            "index (SSIM).",
        )
        self.introduction.setContentsMargins(0, 8, 0, 8)
        self._make_plots()

        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(-SLIDER_STEPS, SLIDER_STEPS)
        self.slider.setSingleStep(5)
        self.slider.setPageStep(30)
        tip(self.slider, "From a tenth of the result's alpha to ten times it. Let go to reconstruct exactly there.")
        self.use = button("Use this", "Make the alpha that is shown the result, and its similarity the target.")
        self.slider_row = row(QLabel("too little"), self.slider, QLabel("too much"), self.use)
        self.measure_detail = button(
            "What can I still see?", "Measure how much of their contrast small features keep at this alpha."
        )
        self.try_learned = button(
            "Compare with learned", "Run the learned regularizer, and show it beside this result."
        )
        self.further_runs = row(self.measure_detail, self.try_learned)
        plots = self.curve, self.profile, self.detail, self.tradeoff, self.table
        self.fill(choice, self.introduction, *plots, self.slider_row, self.further_runs, self._more(settings))

    def _make_plots(self) -> None:
        self.curve = CurvePlot()
        tip(
            self.curve,
            "How well the twins agree at each alpha. SSIM is the structural similarity, and 1 means that they are "
            "equal. A green line is your target. Hollow points were measured with some views held out, and the purple "
            "line is how badly those views were predicted. Click a point "
            "to see that step, or click elsewhere to reconstruct at that alpha.",
        )
        self.profile = Plot("pixels along the dashed line", "attenuation")
        tip(self.profile, "The images along the dashed line.")
        self.detail = DetailPlot()
        tip(
            self.detail, "How much of its contrast a small feature keeps, for three contrasts against its surroundings."
        )
        self.tradeoff = Plot("detail (norm of the gradient)", "similarity")
        tip(self.tradeoff, "The twins' similarity against the detail in the image, with the choice of each rule.")
        self.table = QTableWidget(0, 4)
        self.table.setHorizontalHeaderLabels(["alpha", "twins", "residual", "detail"])
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setFixedHeight(116)
        for header in (self.table.horizontalHeader(), self.table.verticalHeader()):
            assert header is not None
            header.setMinimumSectionSize(18)
            header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        tip(self.table, "For each rule: its alpha, the twins' similarity, the relative residual, and the detail.")

    def _more(self, settings: Form[Settings]) -> QWidget:
        self.region = Choice(blank="all", tooltip=rich("Compare the twins only within this Shapes or Labels layer."))
        self.draw_region = push("Draw", "Draw a region in which to keep the detail, and then press Run.")
        self.sigma = line("Noise level", "estimate", "The standard deviation of the noise in a line integral.")
        self.compare = button("Compare with other rules", "Try many alphas, and show what the classical rules choose.")
        self.rules = button("Show them", "Show again what the classical rules chose.", checkable=True)
        return self.section(
            "More settings",
            below(
                *settings.pick("alpha start_alpha max_steps similarity theta_deg seed"),
                beside(self.region, self.draw_region, label="Region"),
                self.sigma,
            ),
            row(self.compare, self.rules),
        )
