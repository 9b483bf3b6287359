"""The canvas: it shows one scene of our layers at a time, and puts the user's view back afterwards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from napari_doublemodel.choose.records import Result
from napari_doublemodel.ui.camera import fit
from napari_doublemodel.ui.layer_data import KEY, LayerData, Tag, tag_of

_TICK_MS = 8


@dataclass(frozen=True, eq=False)
class Cell:
    """An image layer as it should be."""

    key: str
    name: str
    data: Any
    limits: tuple[float, float] | None = None
    revision: object = None
    """Changes when `data` has been written to in place."""
    arguments: dict[str, Any] = field(default_factory=dict)
    labelled: bool = True

    @property
    def is_stack(self) -> bool:
        return bool(self.data.ndim == 3 and self.data.shape[-1] > 4)  # and not a colour picture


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
    """napari takes a tenth of a second or more to add or remove a layer. So a scene is built one
    change per tick, and the layers of other scenes are hidden rather than removed."""

    lost = Signal()
    """The user deleted a layer of the scene."""

    def __init__(self, viewer: Any, parent: Any, is_busy: Callable[[], bool]) -> None:
        super().__init__(parent)
        self.layers: dict[str, Any] = {}
        self.scene: Scene | None = None
        self.working = False
        """True while a change to the viewer is ours rather than the user's."""
        self._viewer, self._is_busy = viewer, is_busy
        self._shown: dict[str, Cell] = {}
        self._dismissed: set[str] = set()
        self._unlabelled: list[Any] = []
        self._outdated: list[Cell] = []
        self._gifts: list[LayerData] = []
        self._hidden: list[Any] = []
        self._before: tuple[dict[str, Any], tuple[str, ...]] | None = None
        self._arranged: object = None
        self._placed: Scene | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)

    @property
    def pending(self) -> bool:
        return self._timer.isActive()

    def show(self, scene: Scene | None, *, afresh: bool = False) -> None:
        """None clears the stage. `afresh` also brings back layers that the user deleted."""
        if afresh:
            self._dismissed.clear()
        self.scene = scene
        self.wake()

    def feature(self, scan_layer: Any) -> None:
        """Clear the stage, and of the scans that this plugin opened show only this one."""
        self.show(None)
        self._outdated = list(self._shown.values())
        scans = [layer for layer in self._viewer.layers if tag_of(layer) and layer not in self.layers.values()]
        self._hidden = [layer for layer in self._hidden if layer not in scans]
        for layer in scans:
            layer.visible = layer is scan_layer

    def give(self, layer: LayerData) -> None:
        """Add a hidden layer that is the user's from then on. It waits for any running job to end."""
        self._gifts.append(layer)
        self.wake()

    def release(self) -> None:
        """Put the user's view back for good, with the scene's first layer on top of it."""
        self._timer.stop()
        while self._gifts:
            self._hand_over()
        for layer in self.layers.values():
            layer.visible = layer in self._on_stage()[:1]
        self._restore()
        self.scene, self.layers, self._shown = None, {}, {}

    def on_removed(self) -> None:
        """Forget the layers that have left the viewer."""
        present, on_stage = list(self._viewer.layers), self._on_stage()
        for group in (self._hidden, self._unlabelled):
            group[:] = [layer for layer in group if layer in present]
        gone = [key for key, layer in self.layers.items() if layer not in present]
        missed = [] if self.working else [key for key in gone if self.layers[key] in on_stage]
        for key in gone:
            del self.layers[key], self._shown[key]
        if missed:
            self._dismissed.update(missed)
            self.wake()
            self.lost.emit()

    def wake(self) -> None:
        if not self._timer.isActive():
            self._timer.start(_TICK_MS)

    def plane(self) -> int:
        """The plane of the scene's stacks that the slider is on."""
        stack = self._stack()
        point = self._viewer.dims.point
        return 0 if stack is None or len(point) < 3 else max(0, round(float(point[-3] / stack.scale[0])))

    def _stack(self) -> Any:
        return next((layer for layer in self._on_stage() if layer.ndim == 3), None)

    def _on_stage(self) -> list[Any]:
        cells = self.scene.cells if self.scene else ()
        return [self.layers[cell.key] for cell in cells if cell.key in self.layers]

    def _tick(self) -> None:
        if self.working:  # napari's progress bars re-enter the event loop
            return
        self.working = True
        self._timer.stop()  # and stays so if the change fails
        try:
            if change := self._next_change():
                change()
                self.wake()
        finally:
            self.working = False

    def _next_change(self) -> Callable[[], object] | None:
        scene = self.scene
        cells = {cell.key: cell for cell in (scene.cells if scene else ()) if cell.key not in self._dismissed}
        extra = [key for key in self.layers if self._is_in_the_way(key, cells)]
        missing = [cell for key, cell in cells.items() if key not in self.layers]
        if (extra or missing) and self._arranged is not None:
            return self._disarrange
        if extra:
            return lambda: self._viewer.layers.remove(self.layers[extra[-1]])
        if scene is None or not cells:
            return self._hand_over if self._gifts else self._restore if self._before else None
        if missing:
            return lambda: self._add(missing[0], scene)
        arrangement = scene.name, tuple(cells), scene.cells[0].data.shape[-2:], id(scene.companion)
        if self._arranged not in (None, arrangement):
            return self._disarrange
        if self._placed is not scene:
            return lambda: self._place(scene)
        if self._arranged is None:
            return lambda: self._arrange(scene, arrangement)
        if self._unlabelled:
            return lambda: self._unlabelled.pop(0).name_overlay.update({"font_size": 9, "visible": True})
        return self._hand_over if self._gifts and not self._is_busy() else None

    def _is_in_the_way(self, key: str, cells: dict[str, Cell]) -> bool:
        if key in cells:
            return cells[key].arguments != self._shown[key].arguments
        # Stacks of two scenes would have to share one slider.
        rival = self._shown[key].is_stack and any(cell.is_stack for cell in cells.values())
        return not cells or rival or self._shown[key] in self._outdated

    def _hand_over(self) -> None:
        data, arguments, _ = self._gifts.pop()
        layers, layer = self._viewer.layers, Image(data, **arguments)
        active = layers.selection.active
        layers.insert(0, layer)  # visible at first, so that it gets a thumbnail
        layer.visible, layers.selection.active = False, active

    def _disarrange(self) -> None:
        """With the grid on, napari rebuilds every cell for each layer that comes, goes or moves."""
        self._arranged = None
        self._viewer.canvas.grid.enabled = False

    def _add(self, cell: Cell, scene: Scene) -> None:
        if self._before is None:
            grid = {key: getattr(self._viewer.canvas.grid, key) for key in ("enabled", "shape", "stride", "spacing")}
            self._before = grid, self._viewer.dims.axis_labels
        labels = {"axis_labels": (scene.axis, "y", "x")} if cell.is_stack else {}
        layer = self._viewer.add_image(
            cell.data, name=cell.name, metadata={KEY: Tag()}, contrast_limits=cell.limits, **labels, **cell.arguments
        )
        self.layers[cell.key], self._shown[cell.key], self._placed = layer, cell, None
        self._unlabelled += [layer] * cell.labelled
        layer.events.contrast_limits.connect(self._share_contrast)
        if len(self._on_stage()) == 1:
            self._clear_around(scene)

    def _place(self, scene: Scene) -> None:
        self._placed = scene
        if self._arranged is None:
            self._clear_around(scene)  # a hidden layer would not pass its new extent on to the slider
        for cell in scene.cells:
            if cell.key in self.layers:
                self._update(cell)
                self.layers[cell.key].metadata[KEY] = Tag(result=scene.result)
        stack, dims = self._stack(), self._viewer.dims
        if stack is not None and scene.plane is not None:
            dims.set_point(dims.ndim - 3, scene.plane * stack.scale[0])
            dims.set_axis_label(dims.ndim - 3, scene.axis)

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

    def _clear_around(self, scene: Scene) -> None:
        """Show the scene's layers and no others, filling the view."""
        wanted = [*self._on_stage(), scene.companion]
        for layer in self._viewer.layers:
            if layer.visible and layer not in wanted and layer not in self.layers.values():
                self._hidden.append(layer)
            if layer.visible != (layer in wanted):
                layer.visible = layer in wanted
        self._viewer.dims.ndisplay = 2
        fit(self._viewer, wanted[0])

    def _arrange(self, scene: Scene, arrangement: object) -> None:
        self._arranged, layers = arrangement, self._viewer.layers
        order = self._on_stage() + [scene.companion] * (scene.companion in layers)
        if list(layers)[-len(order) :] != order:
            layers.move_multiple([layers.index(layer) for layer in order], len(layers))
        self._clear_around(scene)
        for key, value in (("shape", scene.grid or (-1, -1)), ("stride", scene.stride), ("spacing", 4)):
            setattr(self._viewer.canvas.grid, key, value)
        self._viewer.canvas.grid.enabled = bool(scene.grid)
        fit(self._viewer, order[0])
        layers.selection.active = order[-1 if scene.companion in layers else 0]

    def _restore(self) -> None:
        if self._before is None:
            return
        (grid, labels), self._before, self._arranged, self._outdated = self._before, None, None, []
        self._viewer.canvas.grid.update(grid)
        if len(labels) == self._viewer.dims.ndim:
            self._viewer.dims.axis_labels = labels
        for layer in self._hidden:
            layer.visible = True
        self._hidden.clear()
        for layer in [layer for layer in self._viewer.layers if layer.visible][-1:]:
            fit(self._viewer, layer)
