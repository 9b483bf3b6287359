"""What a view looks like, as plain data. Positions are (y, x), in pixels of the reconstruction."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.ui.session import View

Point = tuple[float, float]
GAP = 0.015
"""Between pictures, as a share of their side."""
BORDER = 0.15
"""The whole image shows around a zoom, by this share of its side."""


@dataclass(frozen=True, eq=False)
class Cell:
    """An image layer as it should be."""

    name: str
    data: Any
    limits: tuple[float, float] | None = None
    corner: tuple[float, ...] = (0.0, 0.0)
    """Where its first pixel is."""
    scale: tuple[float, ...] = (1.0, 1.0)
    revision: object = None
    """Equal revisions mean equal data, even in another array; a new one means new data, even in the same."""


@dataclass(frozen=True, eq=False)
class Scene:
    """The layers of one view with their captions and lines, and the height and width that the camera is to fit."""

    view: View
    cells: dict[str, Cell]
    """By the stage's name for the layer."""
    size: Point
    captions: dict[Point, str] = field(default_factory=dict)
    """Each hangs from its top-left corner."""
    lines: tuple[tuple[Point, Point], ...] = ()
    pixel: tuple[float, str, str] | None = None
    """A pixel's length, its unit and that of its value, where a scale bar and a colour bar belong."""
    order: tuple[int, ...] | None = None
    """For a volume: napari's order of the axes, or none for its 3D view."""
    plane: int | None = None
    outline: tuple[tuple[Point, Point], ...] = ()
    """Around a zoom."""
    border: float = 0.0
    """How much of what lies around them the camera takes in too."""
    colour_bar: tuple[str, str] | None = None
    """The cell whose colours it explains, and its label, where those are not the attenuation."""
    open_places: tuple[F64, ...] = ()
    """The lines [point, (y, x)] around the places where the data allow another shape."""
    unmeasured_deg: tuple[float, float] | None = None
    """On a short arc: see `scan.geometry.unmeasured_edges_deg`."""


def box_lines(start: Point, end: Point) -> tuple[tuple[Point, Point], ...]:
    """The sides of the rectangle with these opposite corners."""
    return tuple(pairwise([start, (start[0], end[1]), end, (end[0], start[1]), start]))


def outline_of(size: int) -> tuple[tuple[Point, Point], ...]:
    """The sides of an image of this size."""
    return box_lines((-0.5, -0.5), (size - 0.5, size - 0.5))
