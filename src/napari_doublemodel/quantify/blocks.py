"""Parts of a result as they come out with half and twice its alpha, and on the twin's grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress, saying
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.mask import scored_disc
from napari_doublemodel.choose.records import Result
from napari_doublemodel.choose.settings import Settings, is_one_material
from napari_doublemodel.choose.twins import FAIR, Twins
from napari_doublemodel.opening import load_scan, open_raw
from napari_doublemodel.quantify.greys import Plane
from napari_doublemodel.quantify.ranges import Block
from napari_doublemodel.quantify.segmentation import Segmentation
from napari_doublemodel.result.overlap import from_axis, level_with, on_grid_of
from napari_doublemodel.result.reconstruction import of_run
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.reading import as_it_stands
from napari_doublemodel.volume.store import Store

# A block of a large volume is a square of this size in one slice.
_BLOCK_PX = 256
_LARGEST_WHOLE_PX = 384
_N_BLOCKS = 2
# A block is still the volume's if the two are this much alike.
_SAME_SCAN = 0.9
_WORKING = Progress("Reconstructing with half and twice the alpha")


class Others(NamedTuple):
    """A slice's run, and its images at half and twice the alpha. They serve every threshold and region."""

    run: Result
    images: Sequence[F32]


def _at_other_alphas(twins: Twins, alpha: float) -> Job[list[F32]]:
    images = []
    for factor in (1 / 2, 2) if alpha else ():
        measured = yield from saying(twins.measure(factor * alpha, FAIR), _WORKING)
        images.append(measured.image)
    return images


def others_of_run(run: Result, loop: Loop | None = None) -> Job[list[Others]]:
    """A run holds its own sinogram, so this always works."""
    twins = (loop or Loop()).twins(run.scan, run.settings, run.region)
    return [Others(run, (yield from _at_other_alphas(twins, run.alpha)))]


def _as_it_was_made(store: Store, options: ScanOptions) -> ScanOptions:
    """With all typed in that was found then, so that nothing is searched again, nor found otherwise."""
    record = store.record()
    steps = record.preparation
    geometry = store.geometry()
    found = {"offset_px": geometry.offset_px, "binning": geometry.binning, "hardening": steps.hardening}
    found |= {"tilt_deg": steps.tilt_deg or (0 if options.mode == "3d" else None), "reverse": steps.reversed}
    return options.replace(**record.typed_files, **found)


def _settings_for(segmentation: Segmentation, index: int, store: Store) -> Settings:
    """A large slice is stood for by the square of it that has the most edges of pores."""
    voxels = segmentation.voxels
    making = voxels.making
    assert making is not None
    settings = making.settings.replace(alpha=making.alpha or None, max_attenuation=making.max_attenuation)
    grid = store.grid()
    if grid.size <= _LARGEST_WHOLE_PX or is_one_material(settings):  # that cannot zoom
        return settings
    image, region, _ = segmentation.plane(index)
    solid = image >= segmentation.threshold
    edges = ndimage.minimum_filter(region, 9) & (solid != np.roll(solid, 1, axis=0))
    inner = slice(_BLOCK_PX // 2, -_BLOCK_PX // 2)
    amounts = ndimage.uniform_filter(edges.astype(np.float32), _BLOCK_PX)[inner, inner]
    row, column = np.unravel_index(np.argmax(amounts), amounts.shape)
    y, x = (places[inner] - grid.pixel_mm / 2 for places in from_axis(voxels))
    return settings.replace(size=_BLOCK_PX, pixel_size_mm=grid.pixel_mm, center=(x[column], y[row]))


def others_of_volume(store: Store, segmentation: Segmentation, raw: RawScan | None = None) -> Job[list[Others]]:
    """From the scan, which is read again unless it is given. The error is half a sentence."""
    record = store.record()
    if record.joined is not None:  # the part whose frame it has stands for all
        store = Store(store.work / record.joined.parts[record.joined.anchor])
        if not store.exists():
            raise InputError(f"its part, {store.path}, is no longer there")
        record = store.record()
    making = segmentation.voxels.making
    if making is None or (raw is None and record.source is None):
        raise InputError("the volume was not made from a file")
    options = _as_it_was_made(store, making.options)
    try:
        raw = raw or open_raw(str(record.source), options)
    except InputError:
        raise InputError(f"its scan, {record.source}, is no longer there or cannot be read") from None
    raw = replace(raw, found=record.preparation.found, kept_mirrored=making.geometry.mirrored, support=None)

    own_voxels = as_it_stands(store)
    places = {index: round(level_with(own_voxels, segmentation.voxels, index)) for index in segmentation.planes}
    within = [index for index, place in places.items() if 0 <= place < own_voxels.shape[0]]
    by_size = sorted(within, key=lambda index: -np.count_nonzero(segmentation.planes[index].region))
    large = sorted(by_size[: max(1, 2 * len(by_size) // 3)])
    others = []
    for index in dict.fromkeys(large[(k + 1) * len(large) // (_N_BLOCKS + 1)] for k in range(_N_BLOCKS) if large):
        settings = _settings_for(segmentation, index, store)
        rows = store.rows_of(places[index], places[index])
        try:
            scan = yield from load_scan(raw, options.replace(row=rows[len(rows) // 2]), settings)
        except InputError as error:
            raise InputError(f"its scan could not be prepared again ({str(error).rstrip('.')})") from None
        loop = Loop()
        run = yield from saying(loop.run(scan, settings), _WORKING)
        own = np.nan_to_num(on_grid_of(of_run(run), 0, segmentation.voxels))
        if not own.any() or np.corrcoef(own.ravel(), run.reconstruction.ravel())[0, 1] < _SAME_SCAN:
            raise InputError("its scan now gives another image")
        others += yield from others_of_run(run, loop)
    if not others:
        raise InputError("none of the slices that were looked at lies in its middle part")
    return others


def block_of(others: Others, segmentation: Segmentation) -> Block:
    """Within the segmentation's region, and where the twin was not cut off by its turn."""
    run = others.run
    regions = replace(segmentation.voxels, read=lambda index: segmentation.plane(index).region)
    region = np.nan_to_num(on_grid_of(of_run(run), 0, regions)) > 0.5
    twin = np.where(scored_disc(len(region)), run.twin, run.reconstruction)
    return Block(Plane(run.reconstruction, region), twin, *others.images)
