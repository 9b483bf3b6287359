"""The lines on a scan: its axis, the row or the view in hand, and the ends of the columns that are used."""

import math

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.prepare.scans import HALF_CORE
from napari_doublemodel.scan.geometry import DEFAULT_GRID_PX, used_columns
from napari_doublemodel.scan.numbers import numbers_text, parse_numbers
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.desk import Desk
from napari_doublemodel.ui.canvas.overlay import Line, Marks
from napari_doublemodel.ui.canvas.scenes import Point


class MarkScan:
    def __init__(self, desk: Desk, scans: ChooseScan) -> None:
        self._desk = desk
        self._scans = scans
        desk.on(desk.panel.skip_view.clicked, self._skip_view)

    def _way(self) -> int:
        """1 where the layer's planes are [row or view, column], -1 where they are turned, and 0 for anything else."""
        layer = self._scans.layer
        layout = self._scans.layout
        if layer is None or layout is None or layout.raw.saved is not None or layer.ndim != len(layout.raw.data.shape):
            return 0
        turned = layout.record["swapped_axes"] if layer.ndim == 2 else "axis_lies" in layout.record
        way = -1 if turned else 1
        return way * (tuple(layer.data.shape[-2:])[::way] == tuple(layout.raw.data.shape[-2:]))

    def _view_on_show(self) -> int:
        layer = self._scans.layer
        layout = self._scans.layout
        if layer is None or layout is None or not self._way():
            raise InputError("No view of a scan is on show. Type the views' numbers under Preparation, in Skip views.")
        view = (
            layer.world_to_data(self._desk.viewer.dims.point)[0] if layer.ndim == 3 else self._desk.session.picked_view
        )
        return int(np.clip(round(view), 0, layout.geometry.shape[0] - 1))

    def _skip_view(self) -> None:
        view = self._view_on_show()
        skipped = set(parse_numbers(self._scans.options().skip_views))
        self._desk.panel.scan.set("skip_views", numbers_text(sorted(skipped ^ {view})) or None)
        self._desk.say(f"View {view} {'counts again' if view in skipped else 'will be left out'}. Press Run.")

    def _columns(self) -> range:
        scan = self._desk.session.scan
        layout = self._scans.layout
        assert layout is not None
        return used_columns(scan.geometry if scan else layout.geometry)

    def marks(self) -> Marks:
        """The handles are the row, or on a sinogram the view, and then the two ends of the columns."""
        layer = self._scans.layer
        layout = self._scans.layout
        scan = self._desk.session.scan
        way = self._way()
        if layer is None or layout is None or not layer.visible or not way:
            return Marks()
        options = self._scans.options()
        (rows, columns) = layout.raw.data.shape[-2:]
        used = self._columns()
        view = self._view_on_show()

        def at(row: float, column: float) -> Point:
            y, x = layer.data_to_world((*[0] * (layer.ndim - 2), *(row, column)[::way]))[-2:]
            return float(y), float(x)

        def level(row: float) -> Line:
            return at(row, -0.5), at(row, columns - 0.5)

        ends = tuple((at(-0.5, end - 0.5), at(rows - 0.5, end - 0.5)) for end in (used.start, used.stop))
        named = f"View {view}{', left out' * (view in parse_numbers(options.skip_views))}"
        if layer.ndim == 2:
            return Marks({at(view + 1, used.start): named}, (level(view), *ends))
        steps = scan.origin.get("preparation", {}) if scan else {}
        row = steps.get("row", int(layout.central_row)) if options.row is None else options.row
        middle = (columns - 1) / 2 + (scan.geometry if scan else layout.geometry).offset_px
        tilt_deg = options.tilt_deg if isinstance(options.tilt_deg, float) else steps.get("tilt_deg", 0)
        lean = math.tan(math.radians(tilt_deg))
        top, bottom = (at(end, middle + lean * (end - layout.central_row)) for end in (-0.5, rows - 0.5))
        half = (HALF_CORE + 0.5) * max(1, columns / DEFAULT_GRID_PX) * (options.mode == "3d")
        captions = {
            at(0, 0): named,
            at(row + half + 1, 0): f"{'Slab at row' if half else 'Row'} {row}",
            top: "Axis" if scan is not None or layout.geometry.offset_px else "Axis (not found yet)",
        }
        return Marks(
            captions, (level(row), *ends), ((top, bottom), *((level(row - half), level(row + half)) if half else ()))
        )

    def drag(self, handle: int, to: Point) -> None:
        layer = self._scans.layer
        layout = self._scans.layout
        form = self._desk.panel.scan
        if layer is None or layout is None:
            return
        row, column = layer.world_to_data((*[0] * (layer.ndim - 2), *to))[-2:][:: self._way()]
        (rows, columns) = layout.raw.data.shape[-2:]
        used = self._columns()
        edge = round(column + 0.5)
        if handle:
            first = min(max(edge, 0), used.stop - 8) if handle == 1 else used.start
            stop = max(min(edge, columns), used.start + 8) if handle == 2 else used.stop
            form.set("columns", f"{first}:{stop}")
        elif layer.ndim == 2:
            self._desk.session.change(picked_view=int(np.clip(round(row), 0, rows - 1)))
        else:
            form.set("row", int(np.clip(round(row), 0, rows - 1)))
