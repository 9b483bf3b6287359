"""Drawing on the reconstruction: the region in which similarity counts, and the sample's outline."""

from collections.abc import Callable
from functools import partial

from napari.layers import Labels, Layer, Shapes

from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.canvas.curve_picture import GREEN, ORANGE
from napari_doublemodel.ui.canvas.layer_data import tag_of
from napari_doublemodel.ui.canvas.region import Region, snapshot
from napari_doublemodel.ui.session import View
from napari_doublemodel.ui.widgets.layer_list import LayerList


class Draw:
    """The two Draw buttons, and the choice of the layers that they make."""

    def __init__(self, context: Context, scans: ChooseScan, preview: Callable[[Callable[[], None]], None]) -> None:
        self._context = context
        self._scans = scans
        self._preview = preview
        self._regions = LayerList(context.panel.alpha_tab.region)
        self._supports = LayerList(context.panel.scan_tab.support)
        self._drawing = self._regions
        context.on(context.panel.alpha_tab.draw_region.changed, partial(self._start, self._regions))
        context.on(context.panel.scan_tab.draw_support.changed, partial(self._start, self._supports))
        for box in (context.panel.alpha_tab.region, context.panel.scan_tab.support):
            context.on(box.changed, self._keep_in_sight)

    def _saved_region(self) -> Region | None:
        tag = None if self._scans.layer is None else tag_of(self._scans.layer)
        mask = tag.result.region if tag is not None and tag.result is not None else None
        return None if mask is None else lambda size: mask

    def region(self) -> Region | None:
        return self._saved_region() if self._regions.chosen is None else snapshot(self._regions.chosen)

    def support(self) -> Region | None:
        return None if self._supports.chosen is None else snapshot(self._supports.chosen)

    def refresh(self) -> None:
        drawn: list[Layer] = [layer for layer in self._context.viewer.layers if isinstance(layer, Shapes | Labels)]
        self._regions.refill(drawn, "the whole object" if self._saved_region() is None else "the saved run's")
        self._supports.refill(drawn, "none")
        self._keep_in_sight()

    def offer(self, layer: Layer) -> None:
        """A new layer to draw on is the region, unless an outline was asked for."""
        if layer in self._drawing.layers:
            self._drawing.choose(layer)
            if self._context.session.result is not None and not self._context.runner.busy:
                self._context.session.change(view=View.RESULT)
        self._drawing = self._regions

    def _keep_in_sight(self) -> None:
        self._context.stage.user_overlays = [
            each.chosen for each in (self._regions, self._supports) if each.chosen is not None
        ]
        self._context.session.change()

    def _start(self, which: LayerList) -> None:
        if self._context.session.result is None:
            self._preview(partial(self._add, which))
        else:
            self._add(which)

    def _add(self, which: LayerList) -> None:
        session = self._context.session
        outline = which is self._supports
        image = session.preview if session.result is None else session.result.reconstruction
        style = {"edge_color": GREEN if outline else ORANGE, "face_color": "transparent"}
        self._drawing = which
        layer = self._context.viewer.add_shapes(
            name="Support" if outline else "Region",
            ndim=2,
            edge_width=1 if image is None else len(image) / 200,
            **style,
        )
        layer.mode = "add_ellipse" if outline else "add_rectangle"
        what = "an ellipse around the sample" if outline else "a rectangle over the detail to keep"
        self._context.say(f"Drag {what}, or use another of napari's shapes. Then press Run.")
