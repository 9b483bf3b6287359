"""The scenes that set images against each other: the curtain, side by side, and their difference."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.ui.canvas.scene import GAP, Cell, Point, Scene
from napari_doublemodel.ui.results import Compared, Way
from napari_doublemodel.ui.session import Session, View

Captioned = list[tuple[F32 | None, str]]
"""Images with their captions. An image is None while it is being solved."""

# The colours of a difference reach this percentile of its size.
_DIFFERENCE_PERCENTILE = 99.5
# A long second caption stands lower than the first, by this share of the picture.
_SECOND_LINE = 0.06


def curtain_scene(session: Session, left: Cell, left_name: str, right: F32 | None, right_name: str) -> Scene:
    """One image to the left of a line that can be dragged, and another to its right."""
    size = len(left.data)
    cells = {"main": left}
    edge = min(max(round(session.curtain * size), 0), size - 1)
    if right is not None:
        shown = np.nan_to_num(right[:, edge:])
        cells["other"] = Cell("Compared", shown, left.limits, (0, edge), revision=(id(right), edge))
    lower = _SECOND_LINE * size if session.view == View.COMPARE else 0.0
    captions = {(0.0, 0.0): left_name, (lower, max(edge, size / 2)): right_name}
    line = ((-0.5, edge - 0.5), (size - 0.5, edge - 0.5))
    return Scene(session.view, cells, (size, size), captions, (line,))


def crop_of(session: Session, aspect: float, n_images: int) -> tuple[slice, slice]:
    """The part of each image that fills its share of a canvas of this width over height."""
    size = session.picture_px
    y, x, share = session.window
    height = min(size, max(8, round(share * size)))
    width = min(size, max(4, round(height * aspect / n_images)))
    top, left = (min(max(round(at * size - length / 2), 0), size - length) for at, length in ((y, height), (x, width)))
    return slice(top, top + height), slice(left, left + width)


def tiled(images: Captioned, shape: tuple[int, int], across: int, low: float) -> tuple[F32, dict[Point, str]]:
    """All the images as one, and where their captions go."""
    gap = max(1, round(GAP * shape[0]))
    steps = (shape[0] + gap, shape[1] + gap)
    tiles = np.full((-(-len(images) // across) * steps[0] - gap, across * steps[1] - gap), low, np.float32)
    captions: dict[Point, str] = {}
    for index, (image, caption) in enumerate(images):
        top = index // across * steps[0]
        left = index % across * steps[1]
        captions[top, left] = caption
        if image is not None:
            tiles[top : top + shape[0], left : left + shape[1]] = np.nan_to_num(image)
    return tiles, captions


def side_scene(session: Session, images: Captioned, limits: tuple[float, float] | None, aspect: float) -> Scene:
    """The same part of each image, with the line along which the profile is taken."""
    rows, columns = crop = crop_of(session, aspect, len(images))
    height = rows.stop - rows.start
    parts = [(None if image is None else image[crop], caption) for image, caption in images]
    tiles, captions = tiled(parts, (height, columns.stop - columns.start), len(images), 0.0)
    line = ((height // 2, -0.5), (height // 2, tiles.shape[1] - 0.5))
    return Scene(session.view, {"other": Cell("Compared", tiles, limits)}, (height, tiles.shape[1]), captions, (line,))


def _difference(compared: Compared, first_name: str, second_name: str) -> Scene:
    size = len(compared.image)
    difference = np.nan_to_num(compared.other - compared.image)
    stride = size // 256 + 1
    sizes = np.abs(difference[::stride, ::stride])
    limit = float(np.percentile(sizes[sizes > 0], _DIFFERENCE_PERCENTILE)) if sizes.any() else compared.limits[1]
    captions = {(0.0, 0.0): second_name, (_SECOND_LINE * size, 0.0): f"minus {first_name}"}
    cell = Cell("Difference", difference, (-limit, limit), revision=compared)
    label = f"difference +{{}} {compared.first.voxels.value_unit}"
    return Scene(View.COMPARE, {"difference": cell}, (size, size), captions, colour_bar=("difference", label))


def compared_scene(session: Session, compared: Compared, aspect: float) -> Scene:
    """Any two results, in the way that the session says."""
    first_name = compared.first.name
    second_name = compared.second.name
    if session.way == Way.DIFFERENCE:
        scene = _difference(compared, first_name, second_name)
    elif session.way == Way.SIDE:
        images: Captioned = [(compared.image, first_name), (compared.other, second_name)]
        scene = side_scene(session, images, compared.limits, aspect)
        (first_at, _), ((_, second_x), _) = scene.captions.items()
        scene = replace(scene, captions={first_at: first_name, (_SECOND_LINE * scene.size[0], second_x): second_name})
    else:
        left = Cell("Reconstruction", compared.image, compared.limits)
        scene = curtain_scene(session, left, first_name, compared.other, second_name)
    voxels = compared.first.voxels
    return replace(scene, pixel=(voxels.placement.voxel[1], voxels.placement.unit, voxels.value_unit))
