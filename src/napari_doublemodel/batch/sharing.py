"""With one alpha and one grid for all the scans: whether they suit each."""

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.geometry import length_unit
from napari_doublemodel.scan.grid import field_width_mm
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.scan.zoom import is_zoom

# Scans that are alike choose alphas within a factor of 1.5 of each other.
_FAR_OFF = 2.5


def _of_grid(scan: Scan, asked: Settings, shared: Settings) -> list[str]:
    geometry = scan.geometry
    own, common = (grid_for(geometry, each) for each in (asked, shared))
    if is_zoom(geometry, own, scan.support) or not is_zoom(geometry, common, scan.support, scan.sinogram):
        return []
    unit = length_unit(geometry)
    return [
        f"The shared grid is {common.size * common.pixel_mm:.4g} {unit} wide, and cuts off a part of this scan, which "
        f"is {field_width_mm(geometry):.4g} {unit} wide. Put the widest scan first, or give a wider grid (--size and "
        "--pixel-size)."
    ]


def _of_alpha(scan: Scan, asked: Settings, shared: Settings) -> Job[list[str]]:
    if asked.alpha is not None or shared.alpha is None:
        return []
    yield Progress("Checking that the shared alpha suits this scan")
    try:
        own_alpha = (yield from Loop().run(scan, shared.replace(alpha=None))).alpha
    except InputError:
        return []
    if 1 / _FAR_OFF < shared.alpha / own_alpha < _FAR_OFF:
        return []
    how, effect = ("small", "noisier") if shared.alpha < own_alpha else ("large", "smoother")
    return [
        f"The shared alpha, {shared.alpha:.3g}, is far too {how} for this scan, which would choose {own_alpha:.3g}. "
        f"Its image is {effect} than it should be, so measurements on it cannot be compared with the others. Give "
        "each scan its own alpha (leave out --same-alpha)."
    ]


def sharing_warnings(scan: Scan, asked: Settings, shared: Settings) -> Job[list[str]]:
    """`asked` are the batch's settings, and `shared` the same with the first scan's alpha and grid."""
    return _of_grid(scan, asked, shared) + (yield from _of_alpha(scan, asked, shared))
