"""The alphas that a grid allows."""

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.geometry import Geometry, column_mm, length_unit
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.prior import Prior, alpha_unit

# From so many pixels across a detector column, the rays leave gaps, and a weak regularizer draws the rays themselves.
_TOO_FINE = 3.0
# With f pixels across a column, a relative alpha of (f² - 3²) times this keeps the tuning samples even.
_EVEN_ALPHA = 1 / 6
# Relative alphas beyond these overflow single precision, and a usual one is about this.
_COMPUTABLE = (1e-25, 1e9)
_USUAL = 0.1


def check_alpha(alpha: float | None, unit: float) -> None:
    """Refuse an alpha that cannot be computed with. `unit` is the `alpha_unit`."""
    if alpha is not None and not _COMPUTABLE[0] < alpha / unit < _COMPUTABLE[1]:
        raise InputError(
            f"An alpha of {alpha:g} is too far from this scan's scale to compute with. "
            f"Useful values are near {_USUAL * unit:.1g}."
        )


def require_alpha(alpha: float) -> None:
    """Refuse to explore the alpha of a result that has none."""
    if not alpha:
        raise InputError("Filtered back-projection has no alpha to explore. Choose another algorithm (--algorithm).")


def least_even_alpha(geometry: Geometry, grid: Grid, prior: Prior) -> float:
    """On a grid that is much finer than the detector: the least alpha that fills the gaps between the rays.

    Neither the twins nor held-out views notice those gaps. It is zero on any other grid.
    """
    fineness = round(column_mm(geometry) / grid.pixel_mm, 6)
    return alpha_unit(geometry, grid, prior) * _EVEN_ALPHA * max(0.0, fineness**2 - _TOO_FINE**2)


def grid_warnings(geometry: Geometry, grid: Grid, prior: Prior) -> list[str]:
    """For such a grid."""
    if not (least := least_even_alpha(geometry, grid, prior)):
        return []
    return [
        f"The pixels are {column_mm(geometry) / grid.pixel_mm:.0f} times finer than the detector's, which are "
        f"{column_mm(geometry):.4g} {length_unit(geometry)} wide. They show no more detail, and with an alpha below "
        f"{least:.2g} even parts look rough. Use larger pixels (--pixel-size detector)."
    ]
