"""Drawing on the reconstruction: the region in which similarity counts, and the sample's outline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from napari.layers import Labels, Layer, Shapes

from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.canvas.curve_picture import GREEN, ORANGE
from napari_doublemodel.ui.canvas.layer_data import tag_of
from napari_doublemodel.ui.canvas.region import Region, snapshot
from napari_doublemodel.ui.canvas.versions import prepare_shapes
from napari_doublemodel.ui.session import View
from napari_doublemodel.ui.widgets.layer_list import LayerList


@dataclass(frozen=True)
class Drawings:
    """Those of one scan."""

    region: Layer | None
    support: Layer | None
    removed: list[Layer]
    """The layers that a Draw button made. They leave the list of layers with their scan."""


class Draw:
    """The two Draw buttons, and the choice of the layers that they make."""

    def __init__(self, context: Context, scans: ChooseScan, preview: Callable[[Callable[[], None]], None]) -> None:
        self._context = context
        self._scans = scans
        self._preview = preview
        self._regions = LayerList(context.panel.alpha_tab.region)
        self._supports = LayerList(context.panel.scan_tab.support)
        self._drawing = self._regions
        self._made: list[Layer] = []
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
        stage = self._context.stage
        drawn = [each for each in stage.staying_layers() if isinstance(each, Shapes | Labels) and not tag_of(each)]
        self._regions.refill(drawn, "the whole object" if self._saved_region() is None else "the saved run's")
        self._supports.refill(drawn, "none")
        self._keep_in_sight()

    def put_away(self) -> Drawings:
        """They describe the scan that is being left."""
        made = [layer for layer in self._made if layer in self._context.viewer.layers]
        drawings = Drawings(self._regions.chosen, self._supports.chosen, made)
        for layer in {drawings.region, drawings.support, *made}:
            if layer is not None:
                self._context.stage.hide(layer, for_now_remove=layer in made)
        self._made = []
        self._regions.choose(None)
        self._supports.choose(None)
        return drawings

    def bring_out(self, drawings: Drawings | None) -> None:
        if drawings is None:
            return
        self._made = list(drawings.removed)
        for layer in self._made:
            self._context.stage.put_back(layer, visible=False)
        self.refresh()
        for box, chosen in ((self._regions, drawings.region), (self._supports, drawings.support)):
            box.choose(chosen if chosen in box.layers else None)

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
        def job() -> Job[None]:
            yield Progress("Getting napari's drawing tools ready. This is slow only the first time.")
            prepare_shapes()

        def add() -> None:
            self._context.runner.start(job(), lambda _: self._add(which), kernels=False)

        if self._context.session.result is None:
            self._preview(add)
        else:
            add()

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
        self._made.append(layer)
        layer.mode = "add_ellipse" if outline else "add_rectangle"
        what = "an ellipse around the sample" if outline else "a rectangle over the detail to keep"
        self._context.say(f"Drag {what}, or use another of napari's shapes. Then press Run.")
