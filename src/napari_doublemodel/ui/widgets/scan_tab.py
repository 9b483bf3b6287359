"""The tab Scan: the geometry, how the scan is read, its corrections, and the image's grid."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel
from superqt import QDoubleSlider

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.ui.widgets.editors import Choice, below, beside, push
from napari_doublemodel.ui.widgets.fields import Form
from napari_doublemodel.ui.widgets.parts import button, narrow, rich, row, text, tip
from napari_doublemodel.ui.widgets.sketch import Sketch
from napari_doublemodel.ui.widgets.tab import Tab


class ScanTab(Tab):
    """A first run needs none of it."""

    title = "Scan"
    help_page = "guide/own-scan.md"

    def __init__(self, scan: Form[ScanOptions], settings: Form[Settings]) -> None:
        super().__init__()
        self.sketch = Sketch()
        self.arcs = {arc: button(f"over {arc}°", f"The views are evenly spaced over {arc}°.") for arc in (180, 360)}
        self.angle_file = button("in a file…", "Take the angles from a text or CSV file.")
        self.ask_angles = row(QLabel("The angles are"), *self.arcs.values(), self.angle_file)
        self.ask_angles.hide()
        scan.widgets["row"].max_width = 110
        self.row_and_mode = beside(*scan.pick("row mode"), labels=True)

        self.find_geometry = button("Find", "Estimate from the data what neither the file nor you gave, and run.")
        self.save_geometry = button("Save…", "Keep the geometry and the preparation for the next scan.")
        self.load_geometry = button("Load…", "Fill in a saved geometry.")
        self.preview = button("Preview", "Prepare the scan, and show its sinogram and its filtered back-projection.")
        self.axis = QDoubleSlider(Qt.Orientation.Horizontal)
        self.axis.setRange(-10, 10)
        self.axis.setSingleStep(0.1)
        tip(self.axis, "Drag the rotation axis until the edges in the preview are sharp and single.")
        geometry = self.section(
            "Geometry",
            row(self.find_geometry, self.save_geometry, self.load_geometry),
            below(
                *scan.pick("angles source_origin_mm source_detector_mm pitch_mm half_fan_deg beam reverse mirror"),
                *scan.pick("angle_unit axis transpose central_row tilt_deg slant_deg find_geometry offset_px"),
            ),
            row(self.preview, QLabel("Axis"), self.axis),
        )
        preparation = self.section(
            "Preparation",
            below(
                *scan.pick("views skip_views columns binning values flats darks flat_field air repair"),
                *scan.pick("dataset angles_dataset frame"),
            ),
        )

        self.delta_beta = QDoubleSlider(Qt.Orientation.Horizontal)
        self.delta_beta.setRange(0, 4)  # its logarithm
        self.delta_beta.setSingleStep(0.05)
        self.delta_beta.setPageStep(0.3)
        tip(self.delta_beta, "Drag delta/beta up until the bright and dark rims in the preview are just gone.")
        phase = self.section(
            "Phase retrieval",
            below(*scan.pick("energy_kev propagation_mm delta_beta")),
            row(QLabel("rims"), self.delta_beta, QLabel("blur")),
        )

        support_file = scan.pick("support")
        self.support = Choice(blank="none", tooltip=rich("The image is zero outside this Shapes or Labels layer."))
        self.draw_support = push("Draw", "Draw the outline of the sample, and then press Run.")
        corrections = self.section(
            "Corrections",
            below(
                *scan.the_rest(),
                *settings.pick("weights nonnegative max_attenuation"),
                *support_file,
                beside(self.support, self.draw_support, label="Drawn outline"),
            ),
        )
        grid = self.section("Image size", below(*settings.pick("size pixel_size_mm center average_views backend")))

        self.notes = text("What was read from the scan, what was guessed, and what was done to it.")
        self.result_notes = text("What was approximated to save time.")
        notes = self.section("What was read and guessed", self.notes, self.result_notes)
        self.misfit = narrow(
            button(
                "Show the misfit",
                "The measured sinogram, and the part of it that the result does not explain. Findings are marked.",
                checkable=True,
            )
        )
        parts = self.ask_angles, self.row_and_mode, geometry, preparation, corrections, phase, grid, notes, self.misfit
        self.fill(*parts, above=self.sketch)
