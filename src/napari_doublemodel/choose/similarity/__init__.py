"""The measures of agreement between twins, by the name that settings and flags use."""

from napari_doublemodel.choose.similarity.gradient_correlation import GRADIENT_CORRELATION
from napari_doublemodel.choose.similarity.ssim import SSIM

SIMILARITIES = {"ssim": SSIM, "gradient-correlation": GRADIENT_CORRELATION}
