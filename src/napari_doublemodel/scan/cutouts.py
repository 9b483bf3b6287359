"""The rays of a detector of which each view keeps only a cutout."""

from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.scan.geometry import Geometry, column_positions_mm


@dataclass(frozen=True)
class CutoutGeometry(Geometry):
    """A small detector that is moved within the plane of the real one, to another place in each view."""

    shifts_mm: tuple[float, ...] = ()
    """How far each view's cutout is moved along the columns, measured at the axis."""
    row_shifts: tuple[float, ...] = ()
    """In 3D, how many rows it is moved."""


def shifts_mm_of(geometry: Geometry) -> F64:
    """[view, 1]. It is a single zero for a detector that does not move."""
    return np.array(geometry.shifts_mm if isinstance(geometry, CutoutGeometry) else [0.0])[:, None]


def row_shifts_of(geometry: Geometry) -> F64:
    """[view, 1], likewise."""
    return np.array(geometry.row_shifts if isinstance(geometry, CutoutGeometry) else [0.0])[:, None]


def ray_positions_mm(geometry: Geometry) -> F64:
    """[view or 1, column]: each ray's signed distance from the axis, on a detector that is moved to the axis."""
    return column_positions_mm(geometry) + shifts_mm_of(geometry)
