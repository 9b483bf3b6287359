"""What blank settings come to."""

import numpy as np

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.scan.geometry import Geometry, Grid, make_grid

# The paper's range for the turn between the grids.
_THETAS_DEG = (10, 20)


def grid_for(geometry: Geometry, settings: Settings) -> Grid:
    return make_grid(geometry, settings.size, settings.pixel_size_mm)


def theta_of(settings: Settings) -> float:
    if settings.theta_deg is not None:
        return settings.theta_deg
    return float(np.random.default_rng(settings.seed).uniform(*_THETAS_DEG))


def target_of(settings: Settings) -> float:
    """The typed target, or else the default; "auto" replaces that once it has been measured."""
    if isinstance(settings.target, float):
        return settings.target
    return SIMILARITIES[settings.similarity].default_target(settings.regularizer)


def as_target(similarity: float) -> float:
    """A measured similarity as a target that the user can read and type."""
    return min(max(round(similarity, 3), 0.001), 0.999)
