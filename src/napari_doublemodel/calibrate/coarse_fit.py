"""The coarse fit: how well does any small, non-negative image explain a scan under a given pose?

A scan with the right geometry has such an image, whatever the sample's shape. Data and model are blurred alike, which
hides the small image's pixels and leaves more rays than unknowns.

The image minimises |F^(1/2) (A x - y)|² / 2 for x >= 0, with a ramp filter F, by ten steps of FISTA:

    x' = max(0, z + Aᵀ F (y - A z) / L)
    z = x' + k / (k + 3) (x' - x),   x = x'

z is the extrapolated image, and L the Lipschitz constant of the gradient.

Source: Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems",
doi:10.1137/080716542, with the momentum k / (k + 3) that PyProximal documents for `ProximalGradient`.
"""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, Array, dot, norm
from napari_doublemodel.calibrate.coarse_model import CoarseDetector, CoarseModel, along_columns
from napari_doublemodel.calibrate.pose import Pose
from napari_doublemodel.preprocess.noise import noise_sigma, robust_peak
from napari_doublemodel.projectors.splat import matrix_product
from napari_doublemodel.scan.angles import angular_weights_rad, spread_views

WIDE_OBJECT = 1.5
"""An object that overflows the detector is taken to be this many fields of view wide."""
# The most cells across and the most views, for a sinogram and for whole views.
_SINOGRAM_SIZE = (48, 60)
_WHOLE_VIEWS_SIZE = (32, 36)
# The same few steps each time keep trials comparable.
_ITERATIONS = 10
# Thin walls and other fine structure take this many before the misfit is the data's own.
_PATIENT_ITERATIONS = 50
# The Lipschitz constant is taken as this many times the largest that any move has shown.
_LIPSCHITZ_MARGIN = 1.3
# The filter undoes the blur down to this share of its power.
_SHARPEST = 0.2
UNEXPLAINED = 0.025
"""Good scans leave less misfit than this beyond their noise, in all but a few views."""


@dataclass(frozen=True, eq=False)
class FitResult:
    """The best small image for one pose, and what it leaves unexplained. Misfits are shares of the data's norm."""

    pose: Pose
    image: F32
    residual: F32
    """The blurred data less the image's views, [view, row, column]."""

    @property
    def varying_residual(self) -> F32:
        """Without each pixel's and each view's mean, so that rings and a drifting source hide nothing."""
        residual = self.residual - self.residual.mean(axis=0)
        return np.asarray(residual - residual.mean(axis=(1, 2), keepdims=True))

    @property
    def misfit(self) -> float:
        """The norm of the varying residual."""
        return norm(self.varying_residual)

    @property
    def static_misfit(self) -> float:
        """The norm of the part of the residual that is the same in every view."""
        return norm(self.residual.mean(axis=0)) * math.sqrt(len(self.residual))

    @property
    def typical_misfit(self) -> float:
        """The misfit if all views were like the median one. A sheet seen edge-on spoils only a few."""
        return float(np.sqrt(np.median(np.square(self.varying_residual).sum(axis=(1, 2))) * len(self.residual)))


def best_of(results: Iterable[FitResult]) -> FitResult:
    """The first of those with the least misfit."""
    return min(results, key=lambda result: result.misfit)


class CoarseFit:
    """Line integrals, [view, column] or [view, row, column], made small once for any number of trials."""

    def __init__(self, data: Array, object_width: float = 1.0, fineness: float = 1.0) -> None:
        """`object_width` is a multiple of the field of view. `fineness` multiplies the cells and the views."""
        self._data = data.reshape(len(data), -1, data.shape[-1])
        self.object_width = object_width
        self.nonnegative = True
        self._iterations = _ITERATIONS
        _, n_rows, n_columns = self._data.shape
        most_cells, most_views = (
            round(fineness * each) for each in (_WHOLE_VIEWS_SIZE if n_rows > 1 else _SINOGRAM_SIZE)
        )
        self.views = spread_views(len(data), most_views)
        """Those that are fitted."""

        # Few views could be explained by any fine image.
        cells = min(most_cells, max(20, 1.2 * len(self.views)))
        cells_across = min(round(cells / math.sqrt(object_width)), n_columns)
        cells_down = min(n_rows, cells_across, max(3, round(cells_across * n_rows / n_columns)))
        self.detector = CoarseDetector(n_rows, n_columns, (cells_down, cells_across))
        self.peak = max(robust_peak(self._data[self.views]), 1e-30)
        self._blurred, self._blurred_squares = self.blur(self._data[self.views])

    def patient(self) -> "CoarseFit":
        """The same fit with many more steps, to confirm a misfit before it is reported."""
        other = copy(self)
        other._iterations = _PATIENT_ITERATIONS
        return other

    def signed(self) -> "CoarseFit":
        """The same fit with an image that may be negative."""
        other = copy(self)
        other.nonnegative = False
        return other

    def blur(self, views: Array) -> tuple[F32, F32]:
        """The views and their squares as [view, cell down, cell across], in units of the deepest shadow."""
        views = np.asarray(views / self.peak, np.float32).reshape(len(views), -1, views.shape[-1])
        down, across = self.detector.data_blurs
        squares = np.square(np.maximum(views, 0))
        return matrix_product(down, along_columns(views, across)), matrix_product(down, along_columns(squares, across))

    @cached_property
    def noise_misfit(self) -> float:
        """About the misfit that noise alone leaves. The image takes in half of its power."""
        rows = self._data[self.views[::2], :: self._data.shape[1] // 8 + 1]
        sigma = noise_sigma(rows.reshape(-1, rows.shape[2])) / self.peak
        gain = math.prod(float(np.square(blur).sum()) for blur in self.detector.data_blurs) * len(self.views)
        return sigma * math.sqrt(gain / 2) / (norm(self._blurred) or 1)

    def beyond_noise(self, result: FitResult) -> float:
        """The part of the typical misfit that noise does not account for."""
        return math.sqrt(max(0.0, result.typical_misfit**2 - 2 * self.noise_misfit**2))

    def is_unexplained(self, result: FitResult) -> bool:
        """Whether that is clearly more than a good scan leaves."""
        return self.beyond_noise(result) >= 1.5 * UNEXPLAINED

    def _filter(self, pose: Pose) -> F32:
        """F for the DCT of each view: a ramp that also sharpens what the blur has softened."""
        n_cells = self.detector.shape[1]
        cycles = np.maximum(np.arange(n_cells), 0.7) / (2 * n_cells)
        weights_rad = angular_weights_rad(pose.scaled_angles_deg[self.views])[:, None, None]
        ramp = np.minimum(1, 2 * cycles * n_cells * self.object_width * weights_rad)
        blur_power = np.exp(-np.square(2 * np.pi * cycles))
        return np.asarray(ramp / (blur_power + _SHARPEST), np.float32)

    def solve(self, pose: Pose) -> FitResult:
        """Fit an image under this pose."""
        model = CoarseModel(self.detector, self.object_width, pose, self.views)
        data = self._blurred + np.float32(pose.hardening) * self._blurred_squares
        ramp = self._filter(pose)
        dct = fft.dct(np.eye(data.shape[2], dtype=np.float32), norm="ortho")
        inverse_dct = dct.T.copy()

        image = extrapolated = np.zeros(model.shape, np.float32)
        projection = extrapolated_projection = np.zeros_like(data)
        lipschitz = 0.0
        for k in range(self._iterations):
            filtered = along_columns(along_columns(data - extrapolated_projection, dct) * ramp, inverse_dct)
            new_image = extrapolated + model.back(filtered) / (lipschitz or 1)
            if self.nonnegative:
                new_image = np.maximum(new_image, 0)
            new_projection = model.forward(new_image)

            move = new_image - extrapolated
            spectrum = along_columns(new_projection - extrapolated_projection, dct)
            lipschitz = max(
                lipschitz, _LIPSCHITZ_MARGIN * dot(spectrum * ramp, spectrum) / (dot(move, move) or 1), 1e-30
            )
            if k == 0:  # the first step was taken before its length was known
                new_image = new_image / lipschitz
                new_projection = new_projection / lipschitz

            momentum = np.float32(k / (k + 3))
            extrapolated = new_image + momentum * (new_image - image)
            extrapolated_projection = new_projection + momentum * (new_projection - projection)
            image = new_image
            projection = new_projection

        # The residual is judged as it was measured, or a correction would be blamed for the noise that it amplifies.
        amplification = 1 + 2 * np.float32(pose.hardening) * np.maximum(self._blurred, 0)
        return FitResult(pose, image, (data - projection) / amplification / np.float32(norm(self._blurred) or 1))

    @cached_property
    def _all_blurred(self) -> tuple[F32, F32]:
        return self.blur(self._data)

    def predicted_and_measured(self, result: FitResult, views: Array | None = None) -> tuple[F32, F32]:
        """Blurred views for every angle of the pose, fitted or not: the image's, and the data's or else those given."""
        blurred, squares = self._all_blurred if views is None else self.blur(views)
        model = CoarseModel(self.detector, self.object_width, result.pose, np.arange(len(blurred)))
        return model.forward(result.image), np.asarray(blurred + result.pose.hardening * squares, np.float32)
