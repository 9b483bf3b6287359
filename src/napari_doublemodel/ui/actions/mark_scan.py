"""The lines on a scan: its axis, the row or the view in hand, and the ends of the columns that are used."""

import math
from dataclasses import dataclass

import numpy as np
from napari.layers import Layer

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.geometry import Geometry, used_columns
from napari_doublemodel.scan.grid import DEFAULT_GRID_PX
from napari_doublemodel.scan.numbers import numbers_text, parse_numbers
from napari_doublemodel.scan.origin import PreparationRecord
from napari_doublemodel.scan.scan import origin_of
from napari_doublemodel.scan.scan_geometry import HALF_CORE
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.canvas.overlay import Line, Marks
from napari_doublemodel.ui.canvas.scene import Point

# Dragging leaves at least this many columns.
_LEAST_COLUMNS = 8
# The handles, in the order of `Marks.handles`.
_ROW, _FIRST_COLUMN, _LAST_COLUMN = range(3)


@dataclass(frozen=True)
class _ShownScan:
    """A scan's layer, whose planes are [row or view, column] or else `transposed`."""

    layer: Layer
    layout: Layout
    transposed: bool

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows or views, and the columns."""
        return tuple(self.layout.raw.data.shape[-2:])

    def to_world(self, row: float, column: float) -> Point:
        in_plane = (column, row) if self.transposed else (row, column)
        y, x = self.layer.data_to_world((*np.zeros(self.layer.ndim - 2), *in_plane))[-2:]
        return float(y), float(x)

    def from_world(self, point: Point) -> Point:
        y, x = self.layer.world_to_data((*np.zeros(self.layer.ndim - 2), *point))[-2:]
        return (x, y) if self.transposed else (y, x)

    def along_row(self, row: float) -> Line:
        return self.to_world(row, -0.5), self.to_world(row, self.shape[1] - 0.5)

    def before_column(self, column: int) -> Line:
        return self.to_world(-0.5, column - 0.5), self.to_world(self.shape[0] - 0.5, column - 0.5)


class MarkScan:
    """Says where the lines are, and turns a drag of one into a change of the form."""

    def __init__(self, context: Context, scans: ChooseScan) -> None:
        self._context = context
        self._scans = scans
        context.on(context.panel.bar.skip_view.clicked, self._skip_view)

    def _shown(self) -> _ShownScan | None:
        """None unless the layer's planes are the scan's views, or its one sinogram."""
        layer = self._scans.layer
        layout = self._scans.layout
        if layer is None or layout is None or layout.raw.saved is not None or layer.ndim != len(layout.raw.data.shape):
            return None
        order = layout.axis_order
        shown = _ShownScan(layer, layout, transposed=order.swapped if layer.ndim == 2 else order.horizontal)
        planes = shown.shape[::-1] if shown.transposed else shown.shape
        return shown if tuple(layer.data.shape[-2:]) == planes else None

    def _view_on_show(self, shown: _ShownScan) -> int:
        view = self._context.session.picked_view
        if shown.layer.ndim == 3:
            view = shown.layer.world_to_data(self._context.viewer.dims.point)[0]
        return int(np.clip(round(view), 0, shown.layout.angles_deg.size - 1))

    def _skip_view(self) -> None:
        if (shown := self._shown()) is None:
            raise InputError("No view is shown. Type the numbers of the views in the tab Scan, under Preparation.")
        view = self._view_on_show(shown)
        skipped = set(parse_numbers(self._scans.options().skip_views))
        self._context.panel.scan.set("skip_views", numbers_text(sorted(skipped ^ {view})) or None)
        self._context.say(f"View {view} {'is used again' if view in skipped else 'will be left out'}. Press Run.")

    def _plane(self, shown: _ShownScan) -> Geometry:
        """As it was prepared, or else as it is given."""
        scan = self._context.session.scan
        return scan.geometry if scan else shown.layout.geometry.plane

    def marks(self) -> Marks:
        """The handles are the row, or on a sinogram the view, and then the two ends of the columns."""
        shown = self._shown()
        if shown is None or not shown.layer.visible:
            return Marks()
        used = used_columns(self._plane(shown))
        ends = (shown.before_column(used.start), shown.before_column(used.stop))
        view = self._view_on_show(shown)
        name = f"View {view}"
        if view in parse_numbers(self._scans.options().skip_views):
            name += ", left out"
        if shown.layer.ndim == 2:
            return Marks({shown.to_world(view + 1, used.start): name}, (shown.along_row(view), *ends))
        return self._marks_on_view(shown, name, ends)

    def _marks_on_view(self, shown: _ShownScan, name: str, ends: tuple[Line, ...]) -> Marks:
        options = self._scans.options()
        scan = self._context.session.scan
        geometry = shown.layout.geometry
        n_rows, n_columns = shown.shape
        steps = origin_of(scan).preparation if scan else PreparationRecord(row=geometry.nearest_central_row)
        row = steps.row if options.row is None else options.row

        axis_column = (n_columns - 1) / 2 + self._plane(shown).offset_px
        tilt_deg = options.tilt_deg if isinstance(options.tilt_deg, float) else steps.tilt_deg or 0.0
        slope = math.tan(math.radians(tilt_deg))
        top, bottom = (
            shown.to_world(end, axis_column + slope * (end - geometry.central_row)) for end in (-0.5, n_rows - 0.5)
        )
        guides = [(top, bottom)]
        half_slab = 0.0
        if options.mode == "3d":
            half_slab = (HALF_CORE + 0.5) * max(1, n_columns / DEFAULT_GRID_PX)
            guides += [shown.along_row(row - half_slab), shown.along_row(row + half_slab)]
        captions = {
            shown.to_world(0, 0): name,
            shown.to_world(row + half_slab + 1, 0): f"{'Slab at row' if half_slab else 'Row'} {row}",
            top: "Axis" if scan is not None or geometry.plane.offset_px else "Axis (not found yet)",
        }
        return Marks(captions, (shown.along_row(row), *ends), tuple(guides))

    def drag(self, handle: int, to: Point) -> None:
        """Move one of the handles to a point in world coordinates."""
        if (shown := self._shown()) is None:
            return
        form = self._context.panel.scan
        row, column = shown.from_world(to)
        n_rows, n_columns = shown.shape
        used = used_columns(self._plane(shown))
        edge = round(column + 0.5)
        if handle == _FIRST_COLUMN:
            form.set("columns", f"{min(max(edge, 0), used.stop - _LEAST_COLUMNS)}:{used.stop}")
        elif handle == _LAST_COLUMN:
            form.set("columns", f"{used.start}:{max(min(edge, n_columns), used.start + _LEAST_COLUMNS)}")
        elif shown.layer.ndim == 2:
            self._context.session.change(picked_view=int(np.clip(round(row), 0, n_rows - 1)))
        else:
            form.set("row", int(np.clip(round(row), 0, n_rows - 1)))
