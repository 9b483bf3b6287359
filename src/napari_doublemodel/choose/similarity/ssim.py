"""The structural similarity index (SSIM), with scikit-image's defaults and several times faster.

From the means m, the variances v and the covariance c of two images a and b in a 7 x 7 box around each pixel:

    SSIM = (2 m_a m_b + C1) (2 c + C2) / ((m_a² + m_b² + C1) (v_a + v_b + C2))

Source: Wang, Bovik, Sheikh and Simoncelli, "Image quality assessment: from error visibility to structural similarity",
doi:10.1109/TIP.2003.819861, as `skimage.metrics.structural_similarity` has it. The tests compare with that.
"""

import numpy as np

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.compiled import kernel

_BOX = 7
# Wang and others' stabilisers, for a data range of 1.
_C1 = 0.01**2
_C2 = 0.03**2


@kernel
def _ssim_map(a: F32, b: F32, out: F32) -> None:
    """The inputs are padded by half a box."""
    width = a.shape[1]
    count = _BOX * _BOX
    sums = np.zeros((4, width))
    for row in range(a.shape[0]):
        for line, sign in ((row, 1.0), (row - _BOX, -1.0)):
            if line >= 0:
                for j in range(width):
                    x = np.float64(a[line, j])
                    y = np.float64(b[line, j])
                    sums[0, j] += sign * x
                    sums[1, j] += sign * y
                    sums[2, j] += sign * (x * x + y * y)
                    sums[3, j] += sign * x * y
        if row < _BOX - 1:
            continue
        for j in range(out.shape[1]):
            sum_a = sum_b = squares = products = 0.0
            for k in range(_BOX):
                sum_a += sums[0, j + k]
                sum_b += sums[1, j + k]
                squares += sums[2, j + k]
                products += sums[3, j + k]
            product_of_means = sum_a * sum_b / count**2
            squared_means = (sum_a * sum_a + sum_b * sum_b) / count**2
            covariance = (products - count * product_of_means) / (count - 1)
            variances = (squares - count * squared_means) / (count - 1)
            out[row - _BOX + 1, j] = (
                (2 * product_of_means + _C1) * (2 * covariance + _C2) / ((squared_means + _C1) * (variances + _C2))
            )


def ssim(a: F32, b: F32, mask: Mask) -> tuple[float, F32]:
    """Its mean within the mask, and one less its value at each pixel."""
    local = np.empty(a.shape, np.float32)
    _ssim_map(np.pad(a, _BOX // 2, "symmetric"), np.pad(b, _BOX // 2, "symmetric"), local)
    return float(local[mask].mean(dtype=np.float64)), 1 - local
