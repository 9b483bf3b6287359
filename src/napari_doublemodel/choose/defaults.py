"""What blank settings come to."""

import numpy as np

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid, GridRequest
from napari_doublemodel.solve.regularizers import REGULARIZERS

# The paper's range for the turn between the grids.
_THETAS_DEG = (10, 20)


def grid_request(settings: Settings) -> GridRequest:
    """What the settings ask of the grid."""
    if settings.center is None:
        return GridRequest(settings.size, settings.pixel_size_mm)
    x_mm, y_mm = map(float, settings.center.split(","))
    return GridRequest(settings.size, settings.pixel_size_mm, (x_mm, y_mm))


def grid_for(geometry: Geometry, settings: Settings) -> Grid:
    """The grid that is shown."""
    return grid_request(settings).grid(geometry)


def theta_of(settings: Settings) -> float:
    """The angle between the twins' grids in degrees: the typed one, or else one that the seed draws."""
    if settings.theta_deg is not None:
        return settings.theta_deg
    return float(np.random.default_rng(settings.seed).uniform(*_THETAS_DEG))


def whole_steps_deg(geometry: Geometry, theta_deg: float) -> float:
    """The turn nearest to a drawn one that takes a view to another's place, if the paper's range has any."""
    turns = np.mod(np.subtract(geometry.angles_deg, min(geometry.angles_deg)), 360)
    turns = turns[(turns >= _THETAS_DEG[0]) & (turns <= _THETAS_DEG[1])]
    return float(turns[np.argmin(np.abs(turns - theta_deg))]) if turns.size else theta_deg


def target_of(settings: Settings) -> float:
    """The typed target, or else the default; "auto" replaces that once it has been measured."""
    if isinstance(settings.target, float):
        return settings.target
    regularizer = REGULARIZERS[settings.regularizer]
    targets = regularizer.one_pass_targets if settings.algorithm == "one-pass" else regularizer.targets
    return targets[settings.similarity]


def as_target(similarity: float) -> float:
    """A measured similarity as a target that the user can read and type."""
    return min(max(round(similarity, 3), 0.001), 0.999)
