"""Known jumps of exact projections are found again."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import shift
from support import CONE, FAN, PARALLEL, cone_integrals, distance, line_integrals, prepared

from napari_doublemodel.base.jobs import finish
from napari_doublemodel.calibrate.alignment import centre_of_mass_jumps, find_shifts
from napari_doublemodel.calibrate.pose import pose_of

SCANS = {
    "fan": FAN,
    "parallel": PARALLEL,
    "few views": replace(FAN, angles_deg=np.arange(15) * 24.0),
    "short arc": replace(FAN, angles_deg=np.arange(90.0)),
}


def jumps_px(angles_deg, seed, spread_px):
    """Without the part that would only move the axis or the object."""
    angles_rad = np.deg2rad(angles_deg)
    unseen, _ = np.linalg.qr(np.column_stack([np.ones(angles_rad.size), np.cos(angles_rad), np.sin(angles_rad)]))
    jumps = spread_px * np.random.default_rng(seed).standard_normal(angles_rad.size)
    return jumps - unseen @ (unseen.T @ jumps)


def jumped(views, jumps):
    return np.array([shift(view, (0, by)[-view.ndim :], mode="nearest") for view, by in zip(views, jumps, strict=True)])


@settings(max_examples=settings().max_examples // 3)
@given(st.sampled_from(list(SCANS)), st.integers(0, 999), st.sampled_from([0, 0.5, 2]))
def test_jumps_are_found_to_a_tenth_of_a_pixel(name, seed, spread_px):
    geometry = SCANS[name]
    jumps = jumps_px(geometry.angles_deg, seed, spread_px)
    moved, pose = jumped(line_integrals(geometry, noise=0.01), jumps).astype(np.float32), pose_of(geometry)
    found = finish(find_shifts(moved, replace(pose, shifts=centre_of_mass_jumps(moved, pose)), 1))
    assert np.sqrt(np.mean((found - jumps) ** 2)) < 0.1


@pytest.mark.slow
def test_a_half_acquisition_is_aligned_though_it_has_no_centre_of_mass():
    half = line_integrals(replace(FAN, n_bins=62, offset_px=17))
    typed = {"angles": FAN.angles_deg, "pitch_mm": 1, "source_origin_mm": 80, "source_detector_mm": 160}
    moved = jumped(half, jumps_px(FAN.angles_deg, 0, 1.0))
    assert distance(prepared(moved, **typed, align=True).sinogram, half) < 0.4 * distance(moved, half)


@pytest.mark.parametrize("mode", ["slices", "3d"])
@pytest.mark.usefixtures("rough_checks")
@pytest.mark.slow
def test_a_row_far_from_a_cones_centre_is_aligned_by_the_central_one(mode):
    views = cone_integrals(rays=2)
    typed = {
        "beam": "cone",
        "angles": CONE.angles_deg,
        "pitch_mm": 1,
        "source_origin_mm": 68,
        "source_detector_mm": 136,
    }
    moved = jumped(views, jumps_px(CONE.angles_deg, 0, 0.8))
    far, central = (prepared(moved, **typed, mode=mode, row=row, align=True) for row in (36, 23))
    spreads_px = [scan.origin["preparation"]["aligned_px"] for scan in (far, central)]
    assert spreads_px[0] == pytest.approx(spreads_px[1], abs=0.005)
    assert distance(far.sinogram, views[:, 36]) < 0.4 * distance(moved[:, 36], views[:, 36])
