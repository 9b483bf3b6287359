"""The prior of a part of one material."""

from dataclasses import replace

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Progress
from napari_doublemodel.calibrate.material import find_material
from napari_doublemodel.choose.section import Section
from napari_doublemodel.choose.settings import Settings, is_iterative
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.scan import Scan, attenuation_unit
from napari_doublemodel.solve.material import Material
from napari_doublemodel.solve.prior import Prior

FINDING_THE_MATERIAL = Progress("Finding the attenuation of the material")
_NOTABLE_HARDENING = 0.01


def with_material(prior: Prior, scan: Scan, settings: Settings, section: Section) -> Prior:
    """The prior, in units of the material that the scan's sinogram shows. Its `max_attenuation` may give the value."""
    if not is_iterative(settings):
        raise InputError(
            "One pass cannot find the shape of a part of one material. Use the iterative algorithm "
            "(--algorithm iterative), or another regularizer."
        )
    if section.zoom is not None:
        raise InputError(
            "The regularizer for one material needs the whole part on its grid, so it cannot zoom. Leave the centre "
            "and the pixel size blank (--center, --pixel-size), or use another regularizer."
        )
    grid = Grid(section.grid.size, section.grid.pixel_mm)
    inside = prior.bounds(section.grid).inside > 0
    material = find_material(scan.sinogram, scan.geometry, grid, inside, prior.max_attenuation)
    value = material.attenuation
    return replace(prior, nonnegative=True, attenuation=value, max_attenuation=value, material=material)


def material_note(material: Material, scan: Scan) -> str:
    """What was found, for the user."""
    value = f"{material.attenuation:g} {attenuation_unit(scan)}"
    note = f"The sample is taken to be air and one material, which attenuates by {value}."
    if (hardening := 1 - material.linear) >= _NOTABLE_HARDENING:
        note += (
            f" Beam hardening was corrected: short paths read {hardening / material.linear:.0%} higher than the mean."
        )
    return note
