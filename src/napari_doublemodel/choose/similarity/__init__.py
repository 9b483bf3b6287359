"""The measures of agreement between twins, by the name that settings and flags use.

Each takes two images with a data range of 1, and a mask. It returns their score there, and a map of disagreement.
"""

from napari_doublemodel.choose.similarity import gradient_correlation, ssim

SIMILARITIES = {"ssim": ssim.ssim, "gradient-correlation": gradient_correlation.gradient_correlation}
