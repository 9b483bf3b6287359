"""The regularizers, by the name that settings and flags use."""

from napari_doublemodel.solve.regularizers.huber import HUBER
from napari_doublemodel.solve.regularizers.learned import LEARNED
from napari_doublemodel.solve.regularizers.tikhonov import TIKHONOV
from napari_doublemodel.solve.regularizers.tikhonov_gradient import TIKHONOV_GRADIENT
from napari_doublemodel.solve.regularizers.tv import TV

REGULARIZERS = {
    "tv": TV,
    "tikhonov": TIKHONOV,
    "tikhonov-gradient": TIKHONOV_GRADIENT,
    "huber": HUBER,
    "learned": LEARNED,
}
