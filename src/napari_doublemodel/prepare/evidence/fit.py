"""The small fit. A right scan has a non-negative image that explains it, whatever the sample's shape.

Data and model are blurred alike, which hides the small image's pixels and leaves more rays than unknowns.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, F64, Array, dot, norm
from napari_doublemodel.prepare.angles import at_most
from napari_doublemodel.prepare.evidence.noise import deepest, noise_sigma
from napari_doublemodel.projectors.splat import product, splat
from napari_doublemodel.scan.geometry import Geometry, axis_column, column_mm, shares_rad

# Columns and views, in 2D and in 3D.
_SLICE = (48, 60)
_STACK = (32, 36)
_ITERATIONS = 10
# The step is this much shorter than the steepest move so far allows.
_CAUTION = 1.3
# The iteration undoes the blur down to this share of its power.
_SHARPEST = 0.2
# The model is blurred less than the data, so that several pixels can stand for a thin sheet that lies between them.
_MODEL_BLUR = 0.85


@dataclass(frozen=True, eq=False)
class Pose:
    """A geometry in the data's own columns and rows, in values that can be varied smoothly."""

    angles_deg: F64
    column: float
    convergence: float
    """A column's width at the axis, over the source's distance. Below zero, the object turns the other way."""
    stretch: float = 1.0
    """Multiplies the angles."""
    bend: float = 0.0
    """The correction for hardening at the deepest shadow, C y."""
    row: float = 0.0
    tilt_deg: float = 0.0
    slant_deg: float = 0.0
    aspect: float = 1.0
    """A row's height over a column's width."""
    shifts: F64 | None = None
    """How far each view lies from its place, [view, (rows, columns)]."""
    sway_x: float = 0.0
    sway_y: float = 0.0
    """One more wave of sideways shifts to the turn. Only a fan tells it from the object's place."""

    @property
    def sway(self) -> F64:
        angles = np.deg2rad(self.angles_deg * self.stretch)
        return np.asarray(self.sway_x * np.cos(angles) + self.sway_y * np.sin(angles))


def varied(pose: Pose, **values: Any) -> Pose:
    return replace(pose, **values)


def pose_of(geometry: Geometry) -> Pose:
    convergence = column_mm(geometry) / (geometry.source_origin_mm or math.inf)
    return Pose(np.array(geometry.angles_deg), axis_column(geometry), convergence)


def matrices(pose: Pose) -> F64:
    """For each view, from (x, y, z, 1) in columns to (column, row, 1) times the depth."""
    angles, tilt, slant = np.deg2rad(pose.angles_deg * pose.stretch), *np.deg2rad([pose.tilt_deg, pose.slant_deg])
    cos = np.cos(angles)
    sin = np.sin(angles)
    none = np.zeros(angles.size)
    across = np.stack([cos, sin, none, none], 1)
    up = np.stack([none, none, none + 1, none], 1)
    depth = np.stack([-pose.convergence * sin, pose.convergence * cos, none, none + 1], 1)
    depth = depth - pose.convergence * np.tan(slant) * across
    across = across / np.cos(slant)
    row, column = (np.array([pose.row, pose.column]) + (np.zeros((1, 2)) if pose.shifts is None else pose.shifts)).T
    columns = across * np.cos(tilt) + up * np.sin(tilt) + (column + pose.sway)[:, None] * depth
    return np.stack(
        [columns, (up * np.cos(tilt) - across * np.sin(tilt)) / pose.aspect + row[:, None] * depth, depth], 1
    )


def _across(views: F32, matrix: F32) -> F32:
    lines = np.ascontiguousarray(views, np.float32).reshape(-1, views.shape[-1])
    return product(lines, matrix[None]).reshape(*views.shape[:-1], -1)


def _blur(count: int, cells: int, sigma: float = 1.0) -> F32:
    """From `count` samples to `cells` of the same total width, by a Gaussian of `sigma` cells."""
    weights = np.exp(
        -0.5 * (np.arange(cells) + 0.5 - (np.arange(count)[:, None] + 0.5) * cells / count) ** 2 / sigma**2
    )
    weights[weights < 1e-4] = 0
    return np.asarray(weights / weights.sum(axis=0), np.float32)


@dataclass(frozen=True, eq=False)
class Fitted:
    pose: Pose
    image: F32
    residual: F32
    """Blurred data less the image's views, [view, row, column], over the norm of the data."""

    @property
    def varying(self) -> F32:
        """Without each pixel's and each view's mean, so that rings and a drifting source hide nothing."""
        residual = self.residual - self.residual.mean(axis=0)
        return np.asarray(residual - residual.mean(axis=(1, 2), keepdims=True))

    @property
    def misfit(self) -> float:
        return norm(self.varying)

    @property
    def lasting(self) -> float:
        """The part of the misfit that is the same in every view."""
        return norm(self.residual.mean(axis=0)) * math.sqrt(len(self.residual))

    @property
    def typical(self) -> float:
        """The misfit if all views were like the median one. A sheet seen edge-on spoils only a few."""
        return float(np.sqrt(np.median(np.square(self.varying).sum(axis=(1, 2))) * len(self.residual)))


class Fit:
    """Line integrals, [view, column] or [view, row, column], made small once for any number of trials."""

    def __init__(self, data: Array, width: float = 1.0, finer: float = 1.0) -> None:
        """`width` is the object's over the field's, where that is more than 1."""
        self._data = data.reshape(len(data), -1, data.shape[-1])
        _, n_rows, n_columns = self._data.shape
        columns, most = (round(finer * each) for each in (_STACK if n_rows > 1 else _SLICE))
        self.views = at_most(len(data), most)
        # Few views could be explained by any fine image.
        columns = min(round(min(columns, max(20, 1.2 * len(self.views))) / math.sqrt(width)), n_columns)
        rows = min(n_rows, columns, max(3, round(columns * n_rows / n_columns)))
        self.shape = (rows, columns)
        self.cell = (n_rows / rows, n_columns / columns)
        """The small views, and the size of their pixels in rows and columns."""
        self.width = width
        self._blurs = (_blur(n_rows, rows).T.copy(), _blur(n_columns, columns))
        # The model is drawn twice as finely, between two cells that catch the rest.
        down, across = (np.pad(_blur(2 * count, count, _MODEL_BLUR), ((2, 2), (0, 0))) for count in (rows, columns))
        self._fine = (down.T.copy() if n_rows > 1 else np.ones((1, 1), np.float32)), across
        self.peak = max(deepest(self._data[self.views]), 1e-30)
        self._plain, self._squared = self.blurred(self._data[self.views])

    def blurred(self, views: Array) -> tuple[F32, F32]:
        """The views and their squares, in units of the deepest shadow."""
        views = np.asarray(views / self.peak, np.float32).reshape(len(views), -1, views.shape[-1])
        down, across = self._blurs
        return product(down, _across(views, across)), product(down, _across(np.square(np.maximum(views, 0)), across))

    @cached_property
    def noise(self) -> float:
        """About the misfit that noise alone leaves. The image takes in a part of it."""
        lines = self._data[self.views[::2], :: self._data.shape[1] // 8 + 1]
        gain = math.prod(float(np.square(blur).sum()) for blur in self._blurs) * len(self.views)
        return (
            noise_sigma(lines.reshape(-1, lines.shape[2])) / self.peak * math.sqrt(gain / 2) / (norm(self._plain) or 1)
        )

    @cached_property
    def _every(self) -> tuple[F32, F32]:
        return self.blurred(self._data)

    def solve(self, pose: Pose) -> Fitted:
        """Accelerated projected gradients with a ramp filter. The same few steps each time keep trials comparable."""
        model = _Model(self, pose, self.views)
        data = self._plain + np.float32(pose.bend) * self._squared
        cycles = np.maximum(np.arange(columns := data.shape[2]), 0.7) / (2 * columns)
        shares = shares_rad(pose.angles_deg[self.views] * pose.stretch)[:, None, None]
        ramp = np.minimum(1, 2 * cycles * columns * self.width * shares)
        ramp = (ramp / (np.exp(-np.square(2 * np.pi * cycles)) + _SHARPEST)).astype(np.float32)
        basis = fft.dct(np.eye(columns, dtype=np.float32), norm="ortho")
        inverse = basis.T.copy()
        image = ahead = np.zeros(model.shape, np.float32)
        shown = shown_ahead = np.zeros_like(data)
        steepest = 0.0
        for count in range(_ITERATIONS):
            pull = model.back(_across(_across(data - shown_ahead, basis) * ramp, inverse))
            new = np.maximum(ahead + pull / (steepest or 1), 0)
            new_shown = model.forward(new)
            spectrum = _across(new_shown - shown_ahead, basis)
            move = new - ahead
            steepest = max(steepest, _CAUTION * dot(spectrum * ramp, spectrum) / (dot(move, move) or 1), 1e-30)
            if not count:
                new = new / steepest
                new_shown = new_shown / steepest
            momentum = np.float32(count / (count + 3))
            ahead = new + momentum * (new - image)
            shown_ahead = new_shown + momentum * (new_shown - shown)
            image = new
            shown = new_shown
        # Judged as it was measured, or a correction would be blamed for the noise that it stretches.
        slope = 1 + 2 * np.float32(pose.bend) * np.maximum(self._plain, 0)
        return Fitted(pose, image, (data - shown) / slope / np.float32(norm(self._plain) or 1))

    def compared(self, fitted: Fitted, views: Array | None = None) -> tuple[F32, F32]:
        """What the image predicts for every view of its pose, fitted or not, and what was measured."""
        plain, squared = self._every if views is None else self.blurred(views)
        predicted = _Model(self, fitted.pose, np.arange(len(plain))).forward(fitted.image)
        return predicted, np.asarray(plain + fitted.pose.bend * squared, np.float32)

    def moves(self, fitted: Fitted) -> F64:
        """The move of each view, in rows and columns, that would bring it nearest to the image's."""
        predicted, measured = self.compared(fitted)
        miss = predicted - measured
        miss -= miss.mean(axis=(1, 2), keepdims=True)
        moves = np.zeros((len(miss), 2))
        for axis in (0, 1) if miss.shape[1] > 1 else (1,):
            slope = np.gradient(predicted, axis=axis + 1)
            power = np.square(slope).sum(axis=(1, 2))
            move = (slope * miss).sum(axis=(1, 2)) / (power + 0.02 * power.mean() + 1e-30)
            moves[:, axis] = np.clip(move, -1, 1) * self.cell[axis]
        return moves


class _Model:
    """A small image's blurred views. Voxels fill the disc that the detector sees, or the wider one of the object."""

    def __init__(self, fit: Fit, pose: Pose, views: Array) -> None:
        (height, width) = fit.cell
        (_, n_rows, n_columns) = fit._data.shape
        radius = (min(max(pose.column + 0.5, n_columns - 0.5 - pose.column), n_columns) + width / 2) * fit.width
        radius = min(radius, 0.7 / (abs(pose.convergence) or 1e-9))
        axis = (np.arange(-(half := math.ceil(radius / width)), half) + 0.5) * width
        points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
        self._points = points[np.hypot(*points.T) < radius].astype(np.float32)
        spread = abs(pose.convergence) * radius * max(abs(pose.row), abs(n_rows - pose.row))
        spread += radius * abs(math.tan(math.radians(pose.tilt_deg))) / pose.aspect
        beyond = math.ceil(spread / height) if n_rows > 1 else 0
        rows = (np.arange(-beyond, round(n_rows / height) + beyond) + 0.5) * height - 0.5
        self._heights = ((rows - pose.row) * pose.aspect * (n_rows > 1)).astype(np.float32)
        self.shape = (len(self._heights), len(self._points))
        self._fine = fit._fine
        some = replace(
            pose, angles_deg=pose.angles_deg[views], shifts=None if pose.shifts is None else pose.shifts[views]
        )
        to_fine = np.array([[2 / width, 0, 1.5 + 1 / width], [0, 2 / height, 1.5 + 1 / height], [0, 0, 1]])
        self._matrices = (to_fine @ matrices(some)).astype(np.float32)
        across = ((np.arange(fit._fine[1].shape[1]) + 0.5) * width - 0.5 - pose.column) * pose.convergence
        down = self._heights[beyond : len(rows) - beyond, None] * pose.convergence
        slant = math.sin(math.radians(pose.slant_deg))
        self._obliquity = np.sqrt(1 + 2 * slant * across + across**2 + down**2).astype(np.float32)

    def forward(self, image: F32) -> F32:
        down, across = self._fine
        views = np.zeros((len(self._matrices), down.shape[1], len(across)), np.float32)
        splat(self._matrices, self._points, self._heights, image, views, False)
        return _across(product(down, views), across) * self._obliquity

    def back(self, views: F32) -> F32:
        (down, across) = self._fine
        image = np.zeros(self.shape, np.float32)
        splat(
            self._matrices,
            self._points,
            self._heights,
            image,
            product(down.T.copy(), _across(views * self._obliquity, across.T.copy())),
            True,
        )
        return image
