"""The forward model of the coarse fit: from a small image to its blurred views, and back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.calibrate.pose import Pose, projection_matrices
from napari_doublemodel.projectors.splat import matrix_product, splat

# The model is blurred less than the data, so that several pixels can stand for a thin sheet that lies between them.
_MODEL_BLUR = 0.85
# The image reaches this share of the way to the source at most.
_MOST_RADIUS = 0.7


def along_columns(views: F32, matrix: F32) -> F32:
    """`views @ matrix`, which acts on the last axis."""
    lines = np.ascontiguousarray(views, np.float32).reshape(-1, views.shape[-1])
    return matrix_product(lines, matrix[None]).reshape(*views.shape[:-1], -1)


def blur_matrix(n_samples: int, n_cells: int, sigma: float = 1.0) -> F32:
    """[sample, cell]: from samples to fewer cells of the same total width, by a Gaussian of `sigma` cells."""
    distances = np.arange(n_cells) + 0.5 - (np.arange(n_samples)[:, None] + 0.5) * n_cells / n_samples
    weights = np.exp(-0.5 * distances**2 / sigma**2)
    weights[weights < 1e-4] = 0
    return np.asarray(weights / weights.sum(axis=0), np.float32)


@dataclass(frozen=True, eq=False)
class CoarseDetector:
    """The data's rows and columns, and the fewer *cells* that they are blurred into."""

    n_rows: int
    n_columns: int
    shape: tuple[int, int]
    """The cells down and across."""

    @property
    def cell_height(self) -> float:
        """In the data's rows."""
        return self.n_rows / self.shape[0]

    @property
    def cell_width(self) -> float:
        """In the data's columns."""
        return self.n_columns / self.shape[1]

    @cached_property
    def data_blurs(self) -> tuple[F32, F32]:
        """[cell, row] and [column, cell]."""
        return blur_matrix(self.n_rows, self.shape[0]).T.copy(), blur_matrix(self.n_columns, self.shape[1])

    @cached_property
    def model_blurs(self) -> tuple[F32, F32]:
        """Likewise from the model's own views. They have half cells, and two more on each side that catch the rest."""
        down, across = (np.pad(blur_matrix(2 * count, count, _MODEL_BLUR), ((2, 2), (0, 0))) for count in self.shape)
        if self.n_rows == 1:
            return np.ones((1, 1), np.float32), across
        return down.T.copy(), across


class CoarseModel:
    """An image is [layer, point], with voxels of one cell.

    They fill the disc in view, or the wider one of the object.
    """

    def __init__(self, detector: CoarseDetector, object_width: float, pose: Pose, views: Array) -> None:
        """`object_width` is a multiple of the field of view. `views` are indices into the pose's."""
        self._blurs = detector.model_blurs
        width = detector.cell_width
        height = detector.cell_height
        n_columns = detector.n_columns

        to_far_edge = max(pose.axis_column + 0.5, n_columns - 0.5 - pose.axis_column)
        radius = (min(to_far_edge, n_columns) + width / 2) * object_width
        radius = min(radius, _MOST_RADIUS / (abs(pose.inverse_distance) or 1e-9))
        self._points = _disc_points(radius, width)
        self._heights, extra_layers = _layer_heights(detector, pose, radius)
        self.shape = (len(self._heights), len(self._points))

        shifts = None if pose.shifts is None else pose.shifts[views]
        lifts = None if pose.lifts is None else pose.lifts[views]
        matrices = projection_matrices(replace(pose, angles_deg=pose.angles_deg[views], shifts=shifts, lifts=lifts))
        to_half_cells = np.array([[2 / width, 0, 1.5 + 1 / width], [0, 2 / height, 1.5 + 1 / height], [0, 0, 1]])
        self._matrices = (to_half_cells @ matrices).astype(np.float32)

        # With self-absorption a point counts 1 + a (y cos - x sin) / half the detector's width. That is a sum of
        # terms, each with one factor for the point and one for the view.
        self._terms: list[tuple[F32, F32]] = []
        if pose.self_absorption:
            angles_rad = np.deg2rad(pose.scaled_angles_deg[views]).astype(np.float32)[:, None, None]
            xs, ys = self._points.T * np.float32(2 * pose.self_absorption / n_columns)
            self._terms = [(ys, np.cos(angles_rad)), (xs, -np.sin(angles_rad))]

        # An oblique ray runs farther through each voxel.
        across = ((np.arange(detector.shape[1]) + 0.5) * width - 0.5 - pose.axis_column) * pose.inverse_distance
        down = self._heights[extra_layers : len(self._heights) - extra_layers, None] * pose.inverse_distance
        sin_slant = math.sin(math.radians(pose.slant_deg))
        self._path_lengths = np.sqrt(1 + 2 * sin_slant * across + across**2 + down**2).astype(np.float32)

    def forward(self, image: F32) -> F32:
        """The image's blurred views, [view, cell down, cell across]."""
        views = self._project(image)
        for of_point, of_view in self._terms:
            views += of_view * self._project(of_point * image)
        return views

    def back(self, views: F32) -> F32:
        """The transpose of `forward`."""
        image = self._back_project(views)
        for of_point, of_view in self._terms:
            image += of_point * self._back_project(of_view * views)
        return image

    def _project(self, image: F32) -> F32:
        down, across = self._blurs
        views = np.zeros((len(self._matrices), down.shape[1], len(across)), np.float32)
        splat(self._matrices, self._points, self._heights, image, views, False)
        return along_columns(matrix_product(down, views), across) * self._path_lengths

    def _back_project(self, views: F32) -> F32:
        down, across = self._blurs
        half_cells = matrix_product(down.T.copy(), along_columns(views * self._path_lengths, across.T.copy()))
        image = np.zeros(self.shape, np.float32)
        splat(self._matrices, self._points, self._heights, image, half_cells, True)
        return image


def _disc_points(radius: float, spacing: float) -> F32:
    """[point, (x, y)]: a square lattice within a disc."""
    half = math.ceil(radius / spacing)
    axis = (np.arange(-half, half) + 0.5) * spacing
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    return np.asarray(points[np.hypot(*points.T) < radius], np.float32)


def _layer_heights(detector: CoarseDetector, pose: Pose, radius: float) -> tuple[F32, int]:
    """Each layer's z in columns, and how many layers lie beyond each end of the detector, where oblique rays go."""
    if detector.n_rows == 1:
        return np.zeros(1, np.float32), 0
    farthest_row = max(abs(pose.central_row), abs(detector.n_rows - pose.central_row))
    by_cone = abs(pose.inverse_distance) * radius * farthest_row
    by_tilt = radius * abs(math.tan(math.radians(pose.tilt_deg))) / pose.pixel_aspect
    by_lifts = 0.0 if pose.lifts is None else np.abs(pose.lifts).max() / pose.pixel_aspect
    extra = math.ceil((by_cone + by_tilt + by_lifts) / detector.cell_height)
    rows = (np.arange(-extra, detector.shape[0] + extra) + 0.5) * detector.cell_height - 0.5
    return ((rows - pose.central_row) * pose.pixel_aspect).astype(np.float32), extra
