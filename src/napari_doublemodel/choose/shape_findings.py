"""The checks of a result that takes the sample to be one material."""

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.choose.open_places import open_places
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.records import Measurement
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.solve.material import Material

SHAPE_CODES = ("not-one-material", "undetermined")
# A shape is undetermined where the open places are at least this share of the part.
_MOST_OPEN = 0.01
# The shares of the material that count as neither air nor material.
_GREYS = (0.15, 0.85)
# A soft edge is at most this share of the grid wide.
_WIDEST_EDGE = 0.021
# On the tuning scans, a part of one material stayed below these even where a short arc left its shape open.
_MOST_GREY = 0.19
_MOST_MISFIT = 1.4


def _undetermined(measured: Measurement, material: Material) -> Finding | None:
    n_open = np.count_nonzero(open_places(measured.image, measured.twin, material.attenuation))
    share = n_open / (np.count_nonzero(measured.image > material.attenuation / 2) or 1)
    if share < _MOST_OPEN:
        return None
    return Finding(
        "undetermined",
        f"The data allow more than one shape. On an area that is {share:.1%} of the part's, one twin has material and "
        "the other has air. Do not trust the shape in those places or near them. Views over a wider arc settle it.",
    )


def _grey_share(shares: F32) -> float:
    """How much of what is not air is neither material, in patches that are wider than a soft edge."""
    width_px = max(3, round(_WIDEST_EDGE * len(shares)))
    is_grey = (shares > _GREYS[0]) & (shares < _GREYS[1])
    patches = ndimage.maximum_filter(ndimage.minimum_filter(is_grey, width_px), width_px)
    return float(np.count_nonzero(patches) / (np.count_nonzero(shares > _GREYS[0]) or 1))


def _not_one_material(measured: Measurement, material: Material, misfit_ratio: float) -> Finding | None:
    """Another material either shows as grey, against the regularizer, or is left in the residual."""
    if (grey := _grey_share(measured.image / np.float32(material.attenuation))) > _MOST_GREY:
        evidence = f"They force {grey:.0%} of the sample to a value between air and the material."
    elif misfit_ratio > _MOST_MISFIT:
        evidence = f"The best shape leaves {misfit_ratio:.1f} times the residual that noise explains."
    else:
        return None
    return Finding(
        "not-one-material",
        f"The data do not fit air and one material with an attenuation of {material.attenuation:g}. {evidence} So do "
        "not trust this shape. Use a regularizer that allows any value, such as total variation (--regularizer tv).",
        ("--regularizer", "tv"),
    )


def shape_findings(measured: Measurement, problem: Problem, least_misfit: float) -> list[Finding]:
    """What speaks against the shape. `least_misfit` is that of any alpha so far, since a large one raises it too."""
    if (material := problem.prior.material) is None:
        return []
    other_material = _not_one_material(measured, material, least_misfit / problem.expected_misfit)
    return list(filter(None, [other_material, _undetermined(measured, material)]))
