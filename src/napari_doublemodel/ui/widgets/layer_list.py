"""A choice among some of the viewer's layers."""

from collections.abc import Sequence

from napari.layers import Layer

from napari_doublemodel.result.naming import numbered
from napari_doublemodel.ui.widgets.editors import Choice


class LayerList:
    """A combo box whose entries are layers."""

    def __init__(self, box: Choice) -> None:
        self._box = box

    @property
    def layers(self) -> list[Layer]:
        return [layer for _, layer in self._box.entries]

    @property
    def chosen(self) -> Layer | None:
        layer: Layer | None = self._box.value
        return layer

    def choose(self, layer: Layer | None) -> None:
        self._box.value = layer

    def refill(self, layers: Sequence[Layer], blank: str | None = None) -> None:
        """List these, and keep the one that was chosen. `blank` names the entry for none of them."""
        self._box.offer(list(zip(numbered([layer.name for layer in layers]), layers, strict=True)), blank)
