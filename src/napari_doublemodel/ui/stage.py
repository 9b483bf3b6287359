"""The canvas: it shows one scene of our layers at a time, and puts the user's view back afterwards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from napari_doublemodel.choose.records import Result
from napari_doublemodel.ui.layer_data import KEY, LayerData, Tag


@dataclass(frozen=True, eq=False)
class Cell:
    """A layer as it should be."""

    key: str
    name: str
    data: Any
    limits: tuple[float, float] | None = None
    revision: object = None
    """Changes when `data` has been written to in place."""
    arguments: dict[str, Any] = field(default_factory=dict)
    kind: str = "image"


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    cells: Sequence[Cell]
    grid: tuple[int, int] | None = None
    stride: int = 1
    plane: int | None = None
    """Where to put the slider, or None to leave it."""
    axis: str = "step"
    linked: tuple[str, ...] = ()
    """The cells that share their contrast."""
    result: Result | None = None
    companion: Any = None
    """A layer of the user's that stays visible."""


class Stage(QObject):
    """napari takes tens of milliseconds to add a layer, so a scene is built one change per tick."""

    lost = Signal()
    """The user deleted one of our layers."""

    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.layers: dict[str, Any] = {}
        self.scene: Scene | None = None
        self.working = False
        """True while a change to the viewer is ours rather than the user's."""
        self._viewer = viewer
        self._shown: dict[str, Cell] = {}
        self._dismissed: set[str] = set()
        self._gifts: list[LayerData] = []
        self._hidden: list[Any] = []
        self._before: tuple[dict[str, Any], tuple[str, ...]] | None = None
        self._arranged: object = None
        self._placed: Scene | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(1)
        self._timer.timeout.connect(self._tick)

    @property
    def pending(self) -> bool:
        return self._timer.isActive()

    def show(self, scene: Scene | None, *, afresh: bool = False) -> None:
        """`afresh` also brings back layers that the user deleted."""
        if afresh:
            self._dismissed.clear()
        self.scene = scene
        self._timer.start()

    def give(self, layer: LayerData) -> None:
        """Add a hidden layer that is the user's from then on."""
        self._gifts.append(layer)
        self._timer.start()

    def release(self) -> None:
        """Put the view back for good, and leave the first layer showing."""
        self._timer.stop()
        for data, arguments, _ in self._gifts:
            self._viewer.add_image(data, **arguments, visible=False)
        for layer in list(self.layers.values())[1:]:
            layer.visible = False
        self._restore()
        self.scene, self.layers, self._gifts = None, {}, []

    def on_removed(self, layer: Any) -> None:
        self._hidden = [each for each in self._hidden if each is not layer]
        for key in [key for key, ours in self.layers.items() if ours is layer]:
            del self.layers[key], self._shown[key]
            if not self.working:
                self._dismissed.add(key)
                self._timer.start()
                self.lost.emit()

    def _tick(self) -> None:
        if self.working:  # napari's progress bars re-enter the event loop
            return
        self.working = True
        try:
            if change := self._next_change():
                change()
            else:
                self._timer.stop()
        except Exception:
            self._timer.stop()
            raise
        finally:
            self.working = False

    def _next_change(self) -> Callable[[], object] | None:
        scene, layers = self.scene, self._viewer.layers
        cells = {cell.key: cell for cell in (scene.cells if scene else ()) if cell.key not in self._dismissed}
        if self._gifts:
            data, arguments, _ = self._gifts.pop()
            return lambda: layers.move(layers.index(self._viewer.add_image(data, **arguments, visible=False)), 0)
        for key, layer in self.layers.items():
            if key not in cells or cells[key].arguments != self._shown[key].arguments:
                return lambda: layers.remove(layer)
        if scene is None or not cells:
            return self._restore if self._before else None
        for key, cell in cells.items():
            if key not in self.layers:
                return lambda: self._add(cell, scene)
            if self._is_stale(cell):
                return lambda: self._update(cell)
        arrangement = scene.name, tuple(cells), scene.cells[0].data.shape[-2:], id(scene.companion)
        if self._arranged != arrangement:
            self._arranged = arrangement
            return lambda: self._arrange(scene)
        return (lambda: self._place(scene)) if self._placed is not scene else None

    def _is_stale(self, cell: Cell) -> bool:
        shown = self._shown[cell.key]
        changed = (cell.name, cell.limits, cell.revision) != (shown.name, shown.limits, shown.revision)
        return changed or cell.data is not shown.data

    def _add(self, cell: Cell, scene: Scene) -> None:
        if self._before is None:
            grid = self._viewer.canvas.grid
            self._before = (
                {key: getattr(grid, key) for key in ("enabled", "shape", "stride", "spacing")},
                self._viewer.dims.axis_labels,
            )
        limits = {"contrast_limits": cell.limits} if cell.limits else {}
        add = getattr(self._viewer, f"add_{cell.kind}")
        layer = add(cell.data, name=cell.name, metadata={KEY: Tag()}, **limits, **cell.arguments)
        self.layers[cell.key], self._shown[cell.key] = layer, cell
        if cell.kind == "image":
            layer.name_overlay.update({"font_size": 9, "visible": True})
            layer.events.contrast_limits.connect(self._share_contrast)
        if len(self.layers) == 1:
            self._fit(scene)

    def _update(self, cell: Cell) -> None:
        layer, shown = self.layers[cell.key], self._shown[cell.key]
        self._shown[cell.key] = cell
        if cell.data is not shown.data:
            layer.data = cell.data
        elif cell.revision != shown.revision:
            layer.refresh(extent=False)
        if cell.name != shown.name:
            layer.name = cell.name
        if cell.limits and cell.limits != shown.limits:
            low, high = cell.limits
            layer.contrast_limits_range = (low - (high - low) / 2, high + (high - low) / 2)
            layer.contrast_limits = cell.limits

    def _share_contrast(self, event: Any) -> None:
        linked = [self.layers[key] for key in (self.scene.linked if self.scene else ()) if key in self.layers]
        if not self.working and event.source in linked:
            for layer in linked:
                if tuple(layer.contrast_limits) != tuple(event.source.contrast_limits):
                    layer.contrast_limits = event.source.contrast_limits

    def _fit(self, scene: Scene) -> None:
        ours = [*self.layers.values(), scene.companion]
        for layer in self._viewer.layers:
            if layer.visible and layer not in ours:
                layer.visible = False
                self._hidden.append(layer)
        self._viewer.dims.ndisplay = 2
        self._viewer.fit_to_view(layers=list(self.layers.values())[:1], margin=0.02)

    def _arrange(self, scene: Scene) -> None:
        layers, grid = self._viewer.layers, self._viewer.canvas.grid
        order = [self.layers[cell.key] for cell in scene.cells if cell.key in self.layers]
        if scene.companion in layers:
            scene.companion.visible = True
            order.append(scene.companion)
        if list(layers)[-len(order) :] != order:
            for layer in order:
                layers.move(layers.index(layer), len(layers))
        self._fit(scene)
        grid.update(
            {
                "shape": scene.grid or (-1, -1),
                "stride": scene.stride,
                "spacing": 4,
                "enabled": bool(scene.grid),
            }
        )
        self._viewer.fit_to_view(layers=order[:1], margin=0.02)
        layers.selection.active = scene.companion if scene.companion in layers else order[0]
        if order[0].ndim == 3:
            self._viewer.dims.set_axis_label(self._viewer.dims.ndim - 3, scene.axis)

    def _place(self, scene: Scene) -> None:
        self._placed = scene
        for layer in self.layers.values():
            layer.metadata[KEY] = Tag(result=scene.result)
        if scene.plane is not None and self._viewer.dims.ndim >= 3:
            self._viewer.dims.set_point(self._viewer.dims.ndim - 3, scene.plane * self.plane_spacing())

    def plane_spacing(self) -> float:
        return float(next((layer.scale[0] for layer in self.layers.values() if layer.ndim == 3), 1.0))

    def _restore(self) -> None:
        if self._before is None:
            return
        (grid, labels), self._before, self._arranged = self._before, None, None
        self._viewer.canvas.grid.update(grid)
        if len(labels) == self._viewer.dims.ndim:
            self._viewer.dims.axis_labels = labels
        for layer in self._hidden:
            layer.visible = True
        self._hidden.clear()
        self._viewer.fit_to_view(layers=[layer for layer in self._viewer.layers if layer.visible][-1:] or None)
