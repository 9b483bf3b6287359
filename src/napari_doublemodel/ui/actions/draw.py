"""Drawing on the reconstruction: where similarity counts, the sample's outline, and what is measured."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from napari.layers import Labels, Layer, Shapes

from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.canvas.curve_picture import GREEN, ORANGE, PURPLE
from napari_doublemodel.ui.canvas.layer_data import tag_of
from napari_doublemodel.ui.canvas.region import Region, snapshot
from napari_doublemodel.ui.canvas.versions import prepare_shapes
from napari_doublemodel.ui.session import View
from napari_doublemodel.ui.widgets.layer_list import LayerList

_GETTING_READY = "Getting napari's drawing tools ready. This is slow only the first time."
_TURN_S = 0.1


@dataclass(frozen=True)
class Drawings:
    """Those of one scan."""

    chosen: list[Layer | None]
    """For each of the boxes."""
    removed: list[Layer]
    """The layers that a Draw button made. They leave the list of layers with their scan."""


class Draw:
    """The Draw buttons, and the choice of the layers that they make."""

    def __init__(self, context: Context, scans: ChooseScan, preview: Callable[[Callable[[], None]], None]) -> None:
        self._context = context
        self._scans = scans
        self._preview = preview
        self._regions = LayerList(context.panel.alpha_tab.region)
        self._supports = LayerList(context.panel.scan_tab.support)
        self._measured = LayerList(context.panel.measure_tab.region)
        self._boxes = self._regions, self._supports, self._measured
        self._drawing = self._regions
        self._made: list[Layer] = []
        context.on(context.panel.alpha_tab.draw_region.changed, partial(self._start, self._regions))
        context.on(context.panel.scan_tab.draw_support.changed, partial(self._start, self._supports))
        context.on(context.panel.measure_tab.draw_region.changed, partial(self._start, self._measured))
        for box in (context.panel.alpha_tab.region, context.panel.scan_tab.support, context.panel.measure_tab.region):
            context.on(box.changed, self._keep_in_sight)

    def _saved_region(self) -> Region | None:
        tag = None if self._scans.layer is None else tag_of(self._scans.layer)
        mask = tag.result.region if tag is not None and tag.result is not None else None
        return None if mask is None else lambda size: mask

    def region(self) -> Region | None:
        return self._saved_region() if self._regions.chosen is None else snapshot(self._regions.chosen)

    def support(self) -> Region | None:
        return None if self._supports.chosen is None else snapshot(self._supports.chosen)

    def measured_region(self) -> Region | None:
        return None if self._measured.chosen is None else snapshot(self._measured.chosen)

    def refresh(self) -> None:
        stage = self._context.stage
        drawn = [each for each in stage.staying_layers() if isinstance(each, Shapes | Labels) and not tag_of(each)]
        self._regions.refill(drawn, "the whole object" if self._saved_region() is None else "the saved run's")
        self._supports.refill(drawn, "none")
        self._measured.refill(drawn, "the sample's envelope")
        self._keep_in_sight()

    def put_away(self) -> Drawings:
        """They describe the scan that is being left."""
        made = [layer for layer in self._made if layer in self._context.viewer.layers]
        drawings = Drawings([box.chosen for box in self._boxes], made)
        for layer in {*drawings.chosen, *made}:
            if layer is not None:
                self._context.stage.hide(layer, for_now_remove=layer in made)
        self._made = []
        for box in self._boxes:
            box.choose(None)
        return drawings

    def bring_out(self, drawings: Drawings | None) -> None:
        if drawings is None:
            return
        self._made = list(drawings.removed)
        for layer in self._made:
            self._context.stage.put_back(layer, visible=False)
        self.refresh()
        for box, chosen in zip(self._boxes, drawings.chosen, strict=True):
            box.choose(chosen if chosen in box.layers else None)

    def offer(self, layer: Layer) -> None:
        """A new layer to draw on is the region, unless an outline was asked for."""
        if layer in self._drawing.layers:
            self._drawing.choose(layer)
            session = self._context.session
            is_on_volume = self._drawing is self._measured and session.exports_volume
            if session.result is not None and not self._context.runner.busy and not is_on_volume:
                session.change(view=View.RESULT)
        self._drawing = self._regions

    def _keep_in_sight(self) -> None:
        self._context.stage.user_overlays = [each.chosen for each in self._boxes if each.chosen is not None]
        self._context.stage.measured_region = self._measured.chosen
        self._context.session.change()

    def _start(self, which: LayerList) -> None:
        def job() -> Job[None]:
            yield Progress(_GETTING_READY)
            prepare_shapes()

        def add() -> None:
            session = self._context.session
            if which is self._measured and session.exports_volume and session.volume is not None:
                session.change(view=View.VOLUME)
            elif session.result is not None and not self._context.runner.busy:
                session.change(view=View.RESULT)
            self._context.runner.start(job(), lambda _: self._add(which), kernels=False)

        if self._context.session.result is None and which is not self._measured:
            self._preview(add)
        else:
            add()

    def _add(self, which: LayerList) -> None:
        name, colour, mode, words = {
            self._regions: ("Region", ORANGE, "add_rectangle", "a rectangle over the detail to keep"),
            self._supports: ("Support", GREEN, "add_ellipse", "an ellipse around the sample"),
            self._measured: ("Measured region", PURPLE, "add_ellipse", "an ellipse over what is to be measured"),
        }[which]
        scene = self._context.stage.scene
        self._drawing = which
        layer = self._context.viewer.add_shapes(
            name=name,
            ndim=2,
            edge_width=1 if scene is None else scene.size[1] / 200,
            edge_color=colour,
            face_color="transparent",
            visible=False,
        )
        self._made.append(layer)

        def pause() -> Job[None]:
            """Adding the layer and its first painting are both slow, so the window gets a turn between them."""
            yield Progress(_GETTING_READY)
            time.sleep(_TURN_S)

        def begin(_: None) -> None:
            layer.visible = True
            layer.mode = mode
            then = "Measure" if which is self._measured else "Run"
            self._context.say(f"Drag {words}, or use another of napari's shapes. Then press {then}.")

        self._context.runner.start(pause(), begin, kernels=False)
