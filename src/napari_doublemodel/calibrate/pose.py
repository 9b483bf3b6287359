"""A geometry as the parameters that the coarse fit varies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.scan.geometry import Geometry, axis_column, inverse_source_distance
from napari_doublemodel.scan.scan_geometry import ScanGeometry


@dataclass(frozen=True, eq=False)
class Pose:
    """Lengths are in the data's own columns and rows. Unlike a `Geometry`, every value may vary smoothly and freely."""

    angles_deg: F64
    axis_column: float
    inverse_distance: float
    """One over the source's distance from the axis.

    It is 0 in a parallel beam. Below 0, the object turns the other way.
    """
    angle_scale: float = 1.0
    """It multiplies the angles."""
    hardening: float = 0.0
    """The correction for beam hardening at the deepest shadow, C y."""
    self_absorption: float = 0.0
    """How much more a point counts at the field's far edge than at the axis, as in an emission scan."""
    central_row: float = 0.0
    tilt_deg: float = 0.0
    slant_deg: float = 0.0
    pixel_aspect: float = 1.0
    """A row's height over a column's width."""
    shifts: F64 | None = None
    """How far each view lies from its place, [view, (rows, columns)]."""
    lifts: F64 | None = None
    """How far the object has moved down the axis in each view, in columns, as in a helical scan."""
    wobble_x: float = 0.0
    wobble_y: float = 0.0
    """Sideways shifts that go through one wave in a turn. Only a fan tells them from a move of the object."""

    @property
    def scaled_angles_deg(self) -> F64:
        """The angles that the views are taken to have."""
        return self.angles_deg * self.angle_scale

    @property
    def wobble(self) -> F64:
        """Each view's sideways shift by the wobble, in columns."""
        angles_rad = np.deg2rad(self.scaled_angles_deg)
        return np.asarray(self.wobble_x * np.cos(angles_rad) + self.wobble_y * np.sin(angles_rad))

    def with_values(self, **values: Any) -> "Pose":
        """A copy with some parameters changed, by name."""
        return replace(self, **values)

    def reversed(self) -> "Pose":
        """With the other direction of rotation."""
        return replace(self, inverse_distance=-self.inverse_distance)


def pose_of(geometry: Geometry) -> Pose:
    """The pose of a sinogram."""
    return Pose(np.array(geometry.angles_deg), axis_column(geometry), inverse_source_distance(geometry))


def pose_of_views(geometry: ScanGeometry, bins: Bins) -> Pose:
    """The pose of whole views in these bins. The geometry's plane must be binned alike."""
    return replace(
        pose_of(geometry.plane),
        central_row=(geometry.central_row + 0.5) / bins.height - 0.5,
        tilt_deg=geometry.tilt_deg,
        slant_deg=geometry.slant_deg,
        pixel_aspect=geometry.pixel_aspect * bins.height / bins.width,
    )


def projection_matrices(pose: Pose) -> F64:
    """[view, 3, 4]: from a point (x, y, z, 1), in columns, to (column, row, 1) times its depth,
    which is 1 at the axis."""
    angles_rad = np.deg2rad(pose.scaled_angles_deg)
    cos = np.cos(angles_rad)
    sin = np.sin(angles_rad)
    zero = np.zeros(angles_rad.size)
    one = np.ones(angles_rad.size)
    # Each of these is one row of the matrices, for an upright detector at first.
    across = np.stack([cos, sin, zero, zero], 1)
    down = np.stack([zero, zero, one, zero if pose.lifts is None else pose.lifts], 1)
    depth = np.stack([-pose.inverse_distance * sin, pose.inverse_distance * cos, zero, one], 1)

    slant_rad = np.deg2rad(pose.slant_deg)
    depth = depth - pose.inverse_distance * np.tan(slant_rad) * across
    across = across / np.cos(slant_rad)

    tilt_rad = np.deg2rad(pose.tilt_deg)
    shifts = np.zeros((1, 2)) if pose.shifts is None else pose.shifts
    origin_row = pose.central_row + shifts[:, 0]
    origin_column = pose.axis_column + shifts[:, 1] + pose.wobble
    columns = across * np.cos(tilt_rad) + down * np.sin(tilt_rad) + origin_column[:, None] * depth
    rows = (down * np.cos(tilt_rad) - across * np.sin(tilt_rad)) / pose.pixel_aspect + origin_row[:, None] * depth
    return np.stack([columns, rows, depth], 1)
