"""Zoom in: a box on the result, or on a slice of the volume, is solved again at the detector's resolution."""

from collections.abc import Callable
from typing import Any

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.limits import MAX_GRID_PX
from napari_doublemodel.choose.records import grid_of
from napari_doublemodel.scan.geometry import detector_pixel_mm
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.actions.make_volume import MakeVolume
from napari_doublemodel.ui.actions.run import Run
from napari_doublemodel.ui.canvas.scene import Point
from napari_doublemodel.ui.session import Cut, View

_LEAST_PX = 32


def grid_in_box(shown: Grid, start: Point, end: Point, pixel_mm: float) -> Grid:
    """The square grid that holds a box, whose corners (y, x) are in the pixels of the grid that is shown."""
    y, x = ((min(max((a + b) / 2, 0), shown.size - 1) - (shown.size - 1) / 2) for a, b in zip(start, end, strict=True))
    side_mm = min(max(abs(end[0] - start[0]), abs(end[1] - start[1])), shown.size) * shown.pixel_mm
    center_mm = (shown.center_mm[0] + x * shown.pixel_mm, shown.center_mm[1] + y * shown.pixel_mm)
    return Grid(min(max(round(side_mm / pixel_mm), _LEAST_PX), MAX_GRID_PX), pixel_mm, center_mm=center_mm)


class ZoomIn:
    """The buttons Zoom in and Whole image."""

    def __init__(self, context: Context, run: Run, volumes: MakeVolume) -> None:
        self._context = context
        self._run = run
        self._volumes = volumes
        self._way_back: list[tuple[dict[str, Any], dict[str, Any], Callable[[], None]]] = []
        """The settings and the volume's options of the whole image, and how to show it again."""
        context.on(context.panel.bar.zoom_in.clicked, self._ask_for_box)
        context.on(context.panel.bar.zoom_out.clicked, self._to_whole)

    def forget(self) -> None:
        """Another scan does not inherit this one's zoom."""
        for settings, extent, _ in self._way_back:
            self._context.panel.settings.fill({name: settings[name] for name in ("size", "pixel_size_mm", "center")})
            self._context.panel.volume.fill(extent)
        self._way_back.clear()
        self._volumes.whole = None
        self._context.session.change(whole=None, is_boxing=False, has_way_back=False)

    def _ask_for_box(self) -> None:
        context = self._context
        session = context.session
        if session.is_boxing:
            session.change(is_boxing=False)
            context.say("")
        elif session.view == View.VOLUME and session.volume is not None:
            self._volumes.cut(Cut.SLICES)
            n_slices = session.volume.data.shape[0]
            here = self._volumes.slice_on_show()
            context.panel.bar.zoom_slices.setRange(0, max(n_slices - 1, 1))
            context.panel.bar.zoom_slices.setValue(
                (max(here - n_slices // 20, 0), min(here + n_slices // 20, n_slices - 1))
            )
            session.change(is_boxing=True)
            context.say("Choose the range of slices. Then drag a box around the detail.")
        else:
            session.require_study()
            session.change(is_boxing=True, view=View.RESULT)
            context.say("Drag a box around the detail.")

    def zoom_to(self, start: Point, end: Point) -> None:
        """Solve the box between these corners."""
        session = self._context.session
        session.change(is_boxing=False)
        if session.view == View.VOLUME:
            self._zoom_volume(start, end)
            return
        study = session.require_study()
        result = study.finished()
        grid = grid_in_box(grid_of(result), start, end, detector_pixel_mm(result.scan.geometry))
        if not self._way_back:
            self._remember(lambda: self._run.bring_back(study))
            session.whole = result
        self._fill(grid)
        self._run.run()

    def _zoom_volume(self, start: Point, end: Point) -> None:
        panel = self._context.panel
        store = self._volumes.store
        if store is None or not self._volumes.is_of_this_scan():
            raise InputError("To zoom into this volume, first open the scan that it was made from.")
        if store.record().joined is not None:
            raise InputError(
                "This volume was joined from parts. To zoom in, open the log of the part that has the detail."
            )
        grid = grid_in_box(store.grid(), start, end, detector_pixel_mm(store.geometry()))
        rows = store.rows_of(*panel.bar.zoom_slices.value())
        if (path := self._volumes.ask_path("-zoom")) is None:
            return
        if not self._way_back:
            self._remember(lambda: self._volumes.bring_back(store))
            self._volumes.whole = store if store.record().choices.zoom is None else None
        self._fill(grid)
        panel.volume.set("rows", f"{rows.start}:{rows.stop}")
        self._volumes.start(path)

    def _remember(self, show_again: Callable[[], None]) -> None:
        panel = self._context.panel
        self._way_back.append((panel.settings.contents(), panel.volume.contents(), show_again))
        self._context.session.has_way_back = True

    def _fill(self, grid: Grid) -> None:
        """An alpha that was typed for larger pixels would mean something else here."""
        center = "{:.6g},{:.6g}".format(*grid.center_mm)
        self._context.panel.settings.fill(
            {"size": grid.size, "pixel_size_mm": "detector", "center": center, "alpha": None}
        )

    def _to_whole(self) -> None:
        context = self._context
        settings, extent, show_again = self._way_back.pop()
        context.panel.settings.fill(settings)
        context.panel.volume.fill(extent)
        self._volumes.whole = None
        context.session.change(whole=None, has_way_back=False)
        show_again()
