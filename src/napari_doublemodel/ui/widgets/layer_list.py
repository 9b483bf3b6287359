"""A combo box of some of the viewer's layers."""

from napari.layers import Layer
from qtpy.QtWidgets import QComboBox


class LayerList:
    def __init__(self, box: QComboBox) -> None:
        self._box, self._blank = box, 0
        self.layers: list[Layer] = []

    @property
    def chosen(self) -> Layer | None:
        index = self._box.currentIndex() - self._blank
        return self.layers[index] if 0 <= index < len(self.layers) else None

    def choose(self, layer: Layer | None) -> None:
        self._box.setCurrentIndex(self._blank - 1 if layer is None else self.layers.index(layer) + self._blank)

    def refill(self, layers: list[Layer], blank: str | None = None) -> None:
        """List these, and keep the one that was chosen. `blank` names an entry for none of them."""
        chosen = self.chosen
        self.layers, self._blank = layers, int(blank is not None)
        self._box.blockSignals(True)
        self._box.clear()
        self._box.addItems([*[blank or ""] * self._blank, *(layer.name for layer in layers)])
        self.choose(chosen if chosen in layers else None)
        self._box.blockSignals(False)
