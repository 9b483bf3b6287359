"""Turning the twin back: scipy.ndimage's cubic spline, several times faster."""

import numpy as np
from scipy.ndimage import spline_filter

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.compiled import kernel


@kernel
def _weights(t: float) -> tuple[float, float, float, float]:
    """The four weights of the cubic B-spline, for a point `t` of the way from one sample to the next."""
    s = 1 - t
    return s * s * s / 6, (t * t * (t - 2) * 3 + 4) / 6, (s * s * (s - 2) * 3 + 4) / 6, t * t * t / 6


@kernel
def _resample(spline: F32, cos: float, sin: float, out: F32) -> None:
    size = out.shape[0]
    middle = (size - 1) / 2
    for i in range(size):
        for j in range(size):
            y = middle + cos * (i - middle) - sin * (j - middle)
            x = middle + sin * (i - middle) + cos * (j - middle)
            total = 0.0
            if 0 <= y <= size - 1 and 0 <= x <= size - 1:
                row = int(y)
                column = int(x)
                down = _weights(y - row)
                (a, b, c, d) = _weights(x - column)
                for k in range(4):
                    line = spline[row + k]
                    total += down[k] * (
                        a * line[column] + b * line[column + 1] + c * line[column + 2] + d * line[column + 3]
                    )
            out[i, j] = total


def turn_back(image: F32, theta_deg: float) -> F32:
    """The image turned clockwise about its centre; zero where it has no pixels."""
    spline = np.pad(spline_filter(image, output=np.float32, mode="mirror"), (1, 2), mode="reflect")
    out = np.empty(image.shape, np.float32)
    _resample(spline, float(np.cos(np.deg2rad(theta_deg))), float(np.sin(np.deg2rad(theta_deg))), out)
    return out
