"""The tab Export: the image for other programs, the run for later, and many scans in one go."""

from typing import Any

from qtpy.QtWidgets import QMenu

from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.ui.widgets.editors import below
from napari_doublemodel.ui.widgets.fields import Form
from napari_doublemodel.ui.widgets.parts import button, row, text
from napari_doublemodel.ui.widgets.queue import QueueList
from napari_doublemodel.ui.widgets.tab import Tab


def _suit_unit(options: Form[ExportOptions]) -> None:
    """Some DICOM viewers round the values, and would show those per mm as black."""
    typed = options.contents()
    options.set("unit", "m" if typed["format"] == "dicom" and typed["water"] is None else None)


class ExportTab(Tab):
    """Its first line says what would be exported."""

    title = "Export"
    help_page = "guide/export.md"

    def __init__(self, options: Form[ExportOptions]) -> None:
        super().__init__()
        self.subject = text("The buttons above the tabs choose between the slice and the volume.")
        self.export_image = button("Export…", "Write the slice or the volume for other programs.")
        self.copy_methods = button("Copy the methods", "Copy a paragraph on how this result was made, for your paper.")
        self.fields = self.stack(below(*options.widgets.values()))
        self.exporting = row(self.export_image, self.copy_methods)
        options.widgets["format"].changed.connect(lambda *_: _suit_unit(options))
        options.widgets["water"].changed.connect(lambda *_: _suit_unit(options))
        self.save = button("Save the run…", "Save a folder that opens here again, with the images and the settings.")
        self.report = button("Report", "Write the steps as a table, or a one-page figure.")
        menu: Any = QMenu(self.report)
        self.export_csv = menu.addAction("Steps as CSV…")
        self.export_figure = menu.addAction("Figure as PNG or PDF…")
        self.report.setMenu(menu)
        self.keeping = row(self.save, self.report)
        self.queue = QueueList()
        self.fill(self.subject, self.fields, self.exporting, self.keeping, self.section("Many scans", self.queue))
