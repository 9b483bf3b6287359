"""The list of scans that wait for a batch."""

from pathlib import Path

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from napari_doublemodel.ui.widgets.editors import Choice, beside
from napari_doublemodel.ui.widgets.parts import button, rich, row, tip


class QueueList(QWidget):
    """Each line is a scan, and says how it went."""

    def __init__(self) -> None:
        super().__init__()
        self.items = QListWidget()
        self.items.setFixedHeight(112)
        self.items.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        tip(self.items, "The scans. When one is finished, double-click it to open its result.")
        self.add_files = button("Add files…", "Add some scans to the queue.")
        self.add_folder = button("Add folder…", "Add a folder of projections to the queue.")
        self.remove = button("Remove", "Take the selected scans out of the queue.")
        self.same_alpha = CheckBox(
            text="Same alpha", tooltip=rich("Use the alpha and the grid of the first scan for all the scans.")
        )
        self.volumes = CheckBox(text="Volumes", tooltip=rich("Reconstruct whole volumes, and not single slices."))
        self.run = button("Run queue…", "Apply the present settings to every scan, and save the results in a folder.")
        self._switches = beside(self.same_alpha, self.volumes)
        formats = [("TIFF", "tiff"), ("NRRD", "nrrd"), ("DICOM", "dicom")]
        help_text = "Also write each result for other programs, with the bits and the range that are set above."
        self.export = Choice(formats, "nothing", label="Also write", tooltip=rich(help_text))
        self.measure = CheckBox(text="Porosity", tooltip=rich("Measure each result, and add that to the summary."))
        self._also = beside(self.export, self.measure, labels=True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for part in (
            self.items,
            row(self.add_files, self.add_folder, self.remove),
            self._also.native,
            row(self._switches.native, self.run),
        ):
            layout.addWidget(part)

    def _lines(self) -> dict[Path, QListWidgetItem]:
        lines = filter(None, map(self.items.item, range(self.items.count())))
        return {Path(line.data(Qt.ItemDataRole.UserRole)): line for line in lines}

    @property
    def scans(self) -> list[Path]:
        return list(self._lines())

    def add(self, path: Path) -> None:
        if path not in self._lines():
            line = QListWidgetItem(path.name)
            line.setData(Qt.ItemDataRole.UserRole, str(path))
            self.items.addItem(line)

    def remove_selected(self) -> None:
        for line in self.items.selectedItems():
            self.items.takeItem(self.items.row(line))

    def mark(self, path: Path, text: str, details: str) -> None:
        """Say how a scan went."""
        if (line := self._lines().get(path)) is not None:
            line.setText(text)
            line.setToolTip(rich(details or text))
