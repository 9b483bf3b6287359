"""What the dock shows while there is no scan."""

from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from napari_doublemodel.ui.widgets.parts import button, row, text

_SAMPLES = {
    "walnut": ("Walnut", "One slice of a simulated walnut, in a fan beam."),
    "pine_cone": ("Pine cone", "One slice of a simulated pine cone, in a fan beam."),
    "cone": ("A volume", "Simulated cone-beam projections, which give a volume."),
}


class Welcome(QWidget):
    """It stands under the Open buttons."""

    def __init__(self) -> None:
        super().__init__()
        self.samples = {key: button(*words) for key, words in _SAMPLES.items()}
        self.many_scans = button("Many scans…", "Apply one set of settings to a list of scans.")
        self.help = button("Help", "Open the manual. It needs no network.")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(QLabel("Or try a sample:"))
        layout.addWidget(row(*self.samples.values()))
        layout.addSpacing(12)
        layout.addWidget(
            text(
                "What this plugin does.",
                "This plugin makes a clean CT image from few or noisy views. It chooses how much to smooth the "
                "image, and it shows you what that costs.\n\nA folder of projections needs no other file. The "
                "angles and the fan can be found from the data.",
            )
        )
        layout.addSpacing(12)
        layout.addWidget(row(self.many_scans, self.help))
        layout.addStretch()
