"""Our layers. napari is slow to add one, and to switch its grid on, so a few are made once and placed by hand."""

import gc
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject, QTimer, Signal

from napari_doublemodel.choose.records import Result
from napari_doublemodel.quantify.report import PORE_COLOUR, SOLID_COLOUR
from napari_doublemodel.quantify.segmentation import PORE, SOLID
from napari_doublemodel.ui.canvas.framing import SCAN_AXES, VOLUME_AXES, Framing
from napari_doublemodel.ui.canvas.layer_data import KEY, Tag, tag_of
from napari_doublemodel.ui.canvas.measure_scenes import LABEL_KEYS
from napari_doublemodel.ui.canvas.scene import Cell, Scene
from napari_doublemodel.ui.canvas.versions import grid_of
from napari_doublemodel.ui.session import View

_TICK_MS = 5
_LONGEST_TURN_S = 0.04
_STYLES: dict[str, dict[str, Any]] = {
    "disagreement": {"colormap": "inferno"},
    "difference": {"colormap": "coolwarm"},
    "curve": {"interpolation2d": "linear"},
    "volume": {"rendering": "attenuated_mip"},
}
_LABEL_COLOURS: Any = {None: "transparent", SOLID: SOLID_COLOUR, PORE: PORE_COLOUR}
_COMPARED = (("main", "second", "other", "whole"), ("volume", "whole volume"), ("cut z", "cut y", "cut x"))
# These stay in the layer list. Any other leaves it with its view.
_LASTING = ("main", "second", "disagreement", "curve", "volume", *LABEL_KEYS)
# These lie under a zoom.
_UNDER = ("whole", "whole volume")
_SHARED = ("contrast_limits", "colormap", "gamma")
_UNLIKE = (View.PREVIEW, View.MISFIT)


class Stage(QObject):
    """Makes the viewer look like a `Scene`, with one change for each turn of the event loop, so that the
    window never stalls."""

    lost = Signal()
    """The user deleted a layer of the scene."""
    drawn = Signal()
    rested = Signal()
    """The viewer is as the scene says."""

    def __init__(self, viewer: ViewerModel, parent: Any, is_busy: Callable[[], bool]) -> None:
        super().__init__(parent)
        self.layers: dict[str, Any] = {}
        self.scene: Scene | None = None
        self.working = False
        """True while a change to the viewer is ours rather than the user's."""
        self.user_overlays: list[Layer] = []
        """Layers of the user's that stay visible over a whole picture."""
        self.measured_region: Layer | None = None
        self.result: Result | None = None
        self.hidden_cells: dict[str, Cell] = {}
        """What layers that the scene does not use should hold, once there is time for it."""
        self._viewer = viewer
        self._framing = Framing(viewer)
        self._is_busy = is_busy
        self._shown: dict[str, Cell] = {}
        self._dismissed: set[str] = set()
        self._hidden: list[Layer] = []
        self._stale: list[Layer] = []
        self._had_grid: bool | None = None
        self._placed: Scene | None = None
        self._in_sight: object = None
        self._has_collected = False
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)

    @property
    def pending(self) -> bool:
        return self._timer.isActive()

    def show(self, scene: Scene | None) -> None:
        """None gives the canvas back. Another view also brings back layers that the user deleted."""
        if (scene and scene.view) != (self.scene and self.scene.view):
            self._dismissed.clear()
        self._retire(self.layers.keys() - {*_LASTING, *(scene.cells if scene else ())})
        self.scene = scene
        self.wake()
        if not self._is_busy():
            self._tick()  # at once, so that the canvas and the dock are painted together

    def show_only_scan(self, scan_layer: Layer | None) -> None:
        """Of the scans that this plugin opened, show only this one when the canvas is given back."""
        scans = [layer for layer in self._viewer.layers if tag_of(layer) and layer not in self.layers.values()]
        self._hidden = [layer for layer in self._hidden if layer not in scans]
        for layer in scans:
            layer.visible = layer is scan_layer
        if scan_layer is not None:
            scan_layer.visible = True
            self._framing.fit_layer(scan_layer)
            self._framing.name_sliders(SCAN_AXES)

    def clear(self) -> None:
        """Take our layers out of the list: they show a scan that is no longer the one in hand."""
        self._stale += self.layers.values()
        self.layers = {}
        self._shown = {}
        self.hidden_cells = {}
        self._placed = None
        self._in_sight = None
        for layer in self._stale:
            layer.visible = False
        self.wake()

    def _retire(self, keys: set[str]) -> None:
        for key in keys:
            self._stale.append(self.layers.pop(key))
            del self._shown[key]

    def _remove_stale(self) -> None:
        if (layer := self._stale.pop()) in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def staying_layers(self) -> list[Layer]:
        """The viewer's, without those that are about to leave."""
        return [layer for layer in self._viewer.layers if layer not in self._stale]

    def hide(self, layer: Layer, *, for_now_remove: bool) -> None:
        """A layer of a scan that is no longer the one in hand."""
        self._hidden = [each for each in self._hidden if each is not layer]
        layer.visible = False
        if for_now_remove:
            self._stale.append(layer)
            self.wake()

    def put_back(self, layer: Layer, *, visible: bool = True) -> None:
        """Undo `hide`."""
        self._stale = [each for each in self._stale if each is not layer]
        layer.visible = visible
        was_working, self.working = self.working, True
        try:
            if layer not in self._viewer.layers:
                self._viewer.layers.insert(len(self._viewer.layers) if visible else 0, layer)
        finally:
            self.working = was_working

    def release(self, last: Scene | None) -> None:
        """Put the user's view back for good, with the last scene's layers on top of it."""
        self._timer.stop()
        while self._stale:
            self._remove_stale()
        self._restore()
        for key, cell in (last.cells if last else {}).items():
            if key in self.layers:
                self._update(key, cell)
                self.layers[key].visible = True
        self._framing.fit_sliders(self._viewer.layers)
        self._framing.name_sliders(VOLUME_AXES if last and last.order is not None else None)
        self.scene = None
        self.layers = {}
        self._shown = {}

    def on_removed(self) -> None:
        """Forget the layers that have left the viewer."""
        present = list(self._viewer.layers)
        self._hidden = [layer for layer in self._hidden if layer in present]
        gone = [key for key, layer in self.layers.items() if layer not in present]
        for key in gone:
            del self.layers[key], self._shown[key]
        self._dismissed.update(gone)
        if self.scene is not None and set(gone) & set(self.scene.cells):
            self.lost.emit()

    def wake(self) -> None:
        if not self._timer.isActive():
            self._timer.start(_TICK_MS)

    def refit(self) -> None:
        self._in_sight = self._placed = None
        self.wake()

    def _tick(self) -> None:
        if self.working:  # napari's progress bars re-enter the event loop
            return
        self.working = True
        self._timer.stop()  # and stays so if the change fails
        try:
            if change := self._next_change():
                change()
                self.wake()
                self.drawn.emit()
            self._framing.fit_sliders([layer for layer in self._viewer.layers if layer.visible])
        finally:
            self.working = False
        if not change:
            self.rested.emit()

    def _next_change(self) -> Callable[[], object] | None:
        scene = self.scene
        if self._stale:
            return self._remove_stale
        if scene is None:
            return None if self._had_grid is None else self._restore
        missing = [key for key in scene.cells if key not in self.layers and key not in self._dismissed]
        if self._placed is not scene and not (missing and self._placed is None and not self.layers):
            return lambda: self._place(scene)
        if missing:
            return lambda: self._add(missing[0], scene.cells[missing[0]])
        if self._is_busy():
            return None
        while self.hidden_cells:
            key = next(iter(self.hidden_cells))
            cell = self.hidden_cells.pop(key)
            if key not in scene.cells and key not in self._dismissed:
                return partial(self._update if key in self.layers else self._add, key, cell)
        return self._collect if "main" in self.layers and not self._has_collected else None

    def _collect(self) -> None:
        """All that has just been imported makes a full collection due. Now it cannot stall a later run."""
        self._has_collected = True
        gc.collect()

    def _add(self, key: str, cell: Cell) -> None:
        placement = {"translate": cell.corner, "scale": cell.scale, "multiscale": False, **_STYLES.get(key, {})}
        placement |= {"name": cell.name, "metadata": {KEY: Tag()}}
        if key in LABEL_KEYS:
            layer: Layer = Labels(cell.data, colormap=_LABEL_COLOURS, opacity=0.4, **placement)
        else:
            layer = Image(cell.data, contrast_limits=cell.limits, **placement)
            for name in _SHARED:
                getattr(layer.events, name).connect(self._share_contrast)
        self._viewer.layers.append(layer)
        self.layers[key] = layer
        self._shown[key] = cell
        self._placed = None
        self._in_sight = None

    def _update_some(self, scene: Scene) -> bool:
        """As many layers as one turn has time for. Returns whether that was all."""
        began = time.perf_counter()
        for key, cell in scene.cells.items():
            if key in self.layers and self._shown[key] is not cell:
                self._update(key, cell)
                if time.perf_counter() - began > _LONGEST_TURN_S:
                    return False
        return True

    def _place(self, scene: Scene) -> None:
        if self._had_grid is None:
            self._had_grid = grid_of(self._viewer).enabled
            grid_of(self._viewer).enabled = False
        if not self._update_some(scene):
            return
        self._placed = scene
        ours = [self.layers[key] for key in scene.cells if key in self.layers]
        for layer in self.layers.values():
            layer.metadata[KEY] = Tag(result=self.result)
        arrangement = (
            scene.view,
            (scene.size, scene.border, scene.plane),
            scene.order,
            tuple(scene.cells),
            tuple(map(id, self.user_overlays)),
        )
        if arrangement == self._in_sight:
            return
        same_place = isinstance(self._in_sight, tuple) and self._in_sight[1:3] == arrangement[1:3]
        self._in_sight = arrangement
        whole = (
            scene.size[0] == scene.size[1]
            and scene.pixel is not None
            and scene.view != View.COMPARE
            and scene.order in (None, (0, 1, 2))
            and "cut z" not in scene.cells
        )
        wanted: list[Layer] = list(ours)
        if (whole and not scene.outline) or scene.view == View.PREVIEW:
            wanted += self.user_overlays
        elif whole and self.measured_region is not None:  # only that one is drawn on a zoom's own pixels
            wanted.append(self.measured_region)
        self._show_only(wanted)
        # napari's controls and its readout follow the selected layer.
        if ours and not any(layer in self.user_overlays and layer in wanted for layer in self._viewer.layers.selection):
            self._viewer.layers.selection.active = ours[-1] if scene.outline or scene.view == View.LABELS else ours[0]
        if not same_place:
            self._framing.show_all(scene)

    def _show_only(self, wanted: list[Layer]) -> None:
        layers = self._viewer.layers
        for layer in layers:
            if layer.visible and layer not in wanted and layer not in self.layers.values():
                self._hidden.append(layer)
            if layer.visible != (layer in wanted):
                layer.visible = layer in wanted
        present = [layer for layer in wanted if layer in layers]
        for under in (self.layers[key] for key in _UNDER if self.layers.get(key) in present):
            if (lowest := min(map(layers.index, present))) < layers.index(under):
                layers.move(layers.index(under), lowest)
        for below, above in pairwise(present):
            if layers.index(above) < layers.index(below) and (
                above in self.user_overlays or any(above is self.layers.get(key) for key in ("other", *LABEL_KEYS))
            ):
                layers.move(layers.index(above), layers.index(below) + 1)

    def _update(self, key: str, cell: Cell) -> None:
        layer = self.layers[key]
        shown = self._shown[key]
        self._shown[key] = cell
        if cell.revision != shown.revision or (cell.revision is None and cell.data is not shown.data):
            layer.data = cell.data
        if cell.corner != shown.corner:
            layer.translate = cell.corner
        if cell.scale != shown.scale:
            layer.scale = cell.scale
        if cell.name != shown.name:
            layer.name = cell.name
        if cell.limits and cell.limits != shown.limits:
            low, high = cell.limits
            layer.contrast_limits_range = (low - (high - low) / 2, high + (high - low) / 2)
            layer.contrast_limits = cell.limits

    def _share_contrast(self, event: Any) -> None:
        """Pictures that are compared must be shown alike."""
        keys = next((group for group in _COMPARED if any(self.layers.get(key) is event.source for key in group)), ())
        linked = [self.layers[key] for key in keys if key in self.layers]
        if not self.working and event.source in linked and self.scene is not None and self.scene.view not in _UNLIKE:
            self.working = True
            try:
                for layer in linked:
                    setattr(layer, event.type, getattr(event.source, event.type))
            finally:
                self.working = False
            self.drawn.emit()

    def _restore(self) -> None:
        if self._had_grid is None:
            return
        for layer in self.layers.values():
            layer.visible = False
        self._framing.restore()
        for hidden in self._hidden:
            hidden.visible = True
        grid_of(self._viewer).enabled = self._had_grid
        self._had_grid = None
        self._hidden = []
        self._placed = None
        self._in_sight = None
        for top in [each for each in self._viewer.layers if each.visible and isinstance(each, Image)][-1:]:
            self._framing.fit_layer(top)
            self._viewer.layers.selection.active = top
