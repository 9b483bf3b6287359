"""What each algorithm would take for a scan, and which of them suits it best. No data are read."""

from typing import NamedTuple

import psutil

from napari_doublemodel.algorithms.base import Request
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.one_pass_problem import why_not_one_pass
from napari_doublemodel.choose.settings import ALGORITHM_LABELS, Settings, is_one_material
from napari_doublemodel.read.angle_list import with_typed_angles
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.forecast import Forecast, rough_forecast
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.planning import request_as_given
from napari_doublemodel.volume.rows import with_mode

# The iterative algorithm is worth the first wait in any case, and the second where one pass cannot do the work.
_SHORT_WAIT_S = 600
_LONG_WAIT_S = 3 * 3600


class Proposal(NamedTuple):
    """The best way to a volume."""

    settings: Settings
    shape: tuple[int, ...]
    reason: str


def fits_memory(needs: Forecast) -> bool:
    """Whether this computer has so much at all."""
    return bool(needs.memory_bytes < 0.8 * psutil.virtual_memory().total)


def _request(raw: RawScan, options: ScanOptions, settings: Settings, extent: VolumeOptions) -> Request:
    raw = with_typed_angles(raw, options.angles)
    return request_as_given(raw, with_mode(raw, options, settings, extent), settings, extent)


def forecasts(raw: RawScan, options: ScanOptions, settings: Settings, extent: VolumeOptions) -> dict[str, Forecast]:
    """By algorithm, on the grid that the settings ask for."""
    return {
        name: rough_forecast(_request(raw, options, settings.replace(algorithm=name), extent)).of_stack(raw)
        for name in ALGORITHM_LABELS
    }


def propose(raw: RawScan, options: ScanOptions, settings: Settings, extent: VolumeOptions) -> Proposal:
    """A grid that was typed is kept. Otherwise it is the finest that can be had in a bearable time."""
    is_grid_free = settings.size in (None, "full") and settings.pixel_size_mm is None and settings.center is None
    iterative = settings.replace(algorithm="iterative", size="full" if is_grid_free else settings.size)
    where = " at full resolution" if is_grid_free else ""
    request = _request(raw, options, iterative, extent)
    needs = rough_forecast(request).of_stack(raw)
    plane = request.geometry.plane
    too_few = why_not_one_pass(plane, grid_for(plane, iterative))
    if is_one_material(iterative):
        too_few = "One pass cannot use the regularizer for one material."
    if fits_memory(needs) and needs.seconds < _SHORT_WAIT_S:
        return Proposal(iterative, needs.shape, f"Iterative{where}. It gives the best image, and is quick here.")
    if too_few is None:
        reason = f"One pass{where}. With so many views, it is nearly as good as iterative, and far quicker."
        return Proposal(iterative.replace(algorithm="one-pass"), needs.shape, reason)
    if not is_grid_free or (fits_memory(needs) and needs.seconds < _LONG_WAIT_S):
        return Proposal(iterative, needs.shape, f"Iterative{where}. {too_few}")
    coarser = iterative.replace(size=None)
    shape = rough_forecast(_request(raw, options, coarser, extent)).of_stack(raw).shape
    return Proposal(coarser, shape, f"Iterative, on a coarser grid. {too_few}")
