"""What passes the detector's edge is not taken for a change of the air."""

from dataclasses import replace

import numpy as np
import pytest
from support import prepared

from napari_doublemodel import Geometry
from napari_doublemodel.phantoms.slices import pine_cone, simulate

GEOMETRY = Geometry(np.arange(120) * 3.0, 128, 0.8, 100, 200)
LENGTHS = {"pitch_mm": 0.8, "source_origin_mm": 100, "source_detector_mm": 200}


def seen_through(columns, wider):
    """The middle `columns` of a detector that holds the whole pine cone."""
    whole = simulate(pine_cone, replace(GEOMETRY, n_bins=wider), size=wider, noise=0)[0].sinogram
    middle = whole[:, (wider - columns) // 2 : (wider + columns) // 2]
    return -np.log(np.random.default_rng(wider).poisson(5000 * np.exp(-middle)) / 5000).astype(np.float32)


@pytest.mark.parametrize("wider", [160, 170, 180, 190, 220, 256])
def test_the_scales_of_a_wide_pine_cone_are_not_levelled(wider):
    data = seen_through(128, wider)
    scan = prepared(data, GEOMETRY.angles_deg, **LENGTHS)
    assert {finding.code for finding in scan.findings} <= {"truncation"}
    assert np.abs((scan.sinogram - data).mean(axis=1)).max() < 0.01


def test_a_flickering_source_is_still_levelled():
    data, flicker = seen_through(128, 128), 0.1 + 0.04 * np.random.default_rng(0).standard_normal((120, 1))
    scan = prepared(data + flicker, GEOMETRY.angles_deg, **LENGTHS)
    assert [finding.code for finding in scan.findings] == ["air-level"]
    assert np.std((scan.sinogram - data).mean(axis=1)) < 0.01
