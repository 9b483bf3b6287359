"""The small fit, and what is decided by it: sound samples are left alone, and real faults are named."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import gaussian_filter1d, shift
from support import CONE, DISCS, FAN, PARALLEL, SMALL, cone_integrals, distance, line_integrals, prepared, truth

from napari_doublemodel import InputError, ScanOptions, choose_alpha, load_run, save_run
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.pose import Pose, pose_of, projection_matrices
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.projectors.splat import splat
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.scan.numbers import in_words, numbers_text, parse_numbers

LENGTHS = {"pitch_mm": 1, "source_origin_mm": 80, "source_detector_mm": 160}
CONE_OPTIONS = {"beam": "cone", "mode": "3d", "pitch_mm": 1, "source_origin_mm": 68, "source_detector_mm": 136}
CLEAN = line_integrals(FAN)


def counted(integrals, gain=1.0, photons=20000):
    return np.random.default_rng(0).poisson(photons * gain * np.exp(-integrals)).astype(np.float32)


def fan(data, **options):
    return prepared(data, None, {"angle_steps_deg": (0, 4), "ordered": True}, **LENGTHS | options)


def found(scan):
    return {finding.code: finding for finding in scan.findings}


def sheets(geometry, slabs):
    """Exact line integrals of level rectangles (y, half-length, half-thickness, attenuation), four rays to a pixel."""
    angles = np.deg2rad(geometry.angles_deg)[:, None] + 1e-9
    at = (np.arange(4 * geometry.n_bins) + 0.5) / 4 - geometry.n_bins / 2
    total = 0
    for y, length, thickness, value in slabs:
        a, b = length * np.abs(np.cos(angles)), thickness * np.abs(np.sin(angles))
        inside = np.clip(a + b - np.abs(at - y * np.sin(angles)), 0, 2 * np.minimum(a, b))
        total = total + value * inside * length * thickness / (a * b)
    return total.reshape(len(angles), -1, 4).mean(axis=2)


@given(st.integers(0, 99), st.sampled_from([1, 9]))
def test_the_small_projector_is_its_own_transpose(seed, rows):
    random = np.random.default_rng(seed)
    pose = Pose(random.uniform(0, 360, 5), 6, 0.02, central_row=rows / 2, tilt_deg=3 * (rows > 1), slant_deg=8)
    where = (
        projection_matrices(pose).astype("f"),
        random.uniform(-7, 7, (30, 2)).astype("f"),
        np.arange(-rows // 2, 0, dtype="f"),
    )
    image, views = random.random((len(where[2]), 30), "f"), random.random((5, rows, 13), "f")
    forward, back = np.zeros_like(views), np.zeros_like(image)
    splat(*where, image, forward, False)
    splat(*where, back, views, True)
    assert np.vdot(forward, views) == pytest.approx(np.vdot(image, back), rel=1e-4)


def test_exact_projections_fit_only_their_own_geometry_at_any_scale():
    pose, fit = pose_of(FAN), CoarseFit(CLEAN)
    right = fit.solve(pose).misfit
    assert right == pytest.approx(CoarseFit(1e4 * CLEAN).solve(pose).misfit, rel=1e-2)
    assert right < 0.004
    for change in (
        {"axis_column": pose.axis_column + 1},
        {"inverse_distance": pose.inverse_distance / 2},
        {"angle_scale": 0.97},
    ):
        assert fit.solve(replace(pose, **change)).misfit > 2 * right


@pytest.mark.parametrize(
    "slabs",
    [
        [(0, 35, 3, 0.02)],
        [(0, 35, 2.5, 0.01), (3, 35, 0.4, 0.05), (-3, 35, 0.4, 0.05)],
        [(0, 30, 25, 0.02), (7, 30, 0.4, -0.02)],
    ],
    ids=["plate", "board", "crack"],
)
def test_sheets_seen_edge_on_are_left_alone(slabs):
    geometry = replace(PARALLEL, angles_deg=np.arange(30) * 6.0)
    data = counted(sheets(geometry, slabs))
    scan = prepared(data, geometry.angles_deg)
    assert scan.findings == ()
    np.testing.assert_array_equal(scan.sinogram, prepared(data, geometry.angles_deg, repair=False).sinogram)


def test_a_coat_is_no_cupping_and_a_porous_sample_shows_its_hardening():
    assert fan(counted(line_integrals(FAN, [(0.02, 0, 0.75, 0.05), (0.02, 0, 0.68, -0.012)]))).findings == ()
    pores = [(0.45 * np.cos(k) * k**0.5 / 6, 0.45 * np.sin(k) * k**0.5 / 6, 0.035, -0.05) for k in 2.4 * np.arange(30)]
    hardened = counted((np.sqrt(1 + 0.8 * line_integrals(FAN, [(0, 0, 0.8, 0.05), *pores])) - 1) / 0.4)
    assert list(found(fan(hardened))) == ["cupping"]
    assert fan(hardened, hardening="auto").origin["preparation"]["hardening"] == pytest.approx(0.2, rel=0.2)


def test_rings_hardly_move_the_hardening_of_a_gear():
    fine = np.hypot(*(xy := np.mgrid[:192, :192] - 95.5)), np.arctan2(*xy)
    gear = (fine[0] > 18) & (fine[0] < 62 + 12 * (np.sin(13 * fine[1]) > 0))
    (clean,) = make_projector("numba", FAN, make_grid(FAN, 192)).forward([gear.astype("f")])
    hard = (np.sqrt(1 + 0.8 * 2.2 * clean / clean.max()) - 1) / 0.4
    for seed in range(3):
        gains = 1 + 0.015 * np.random.default_rng(seed).standard_normal(hard.shape[1])
        scan = fan(counted(hard, gains), stripes=True, hardening="auto")
        assert scan.origin["preparation"]["hardening"] == pytest.approx(0.2, abs=0.05)


def test_zingers_do_not_vote_on_the_axis():
    sparse = replace(PARALLEL, angles_deg=np.arange(30) * 6.0)
    data = counted(line_integrals(sparse, [(0.5, 0, 0.12, 0.2), (-0.4, 0.2, 0.1, 0.2)]), photons=10000)
    data[np.arange(30), np.random.default_rng(0).integers(3, 93, 30)] = 65535
    assert prepared(data, sparse.angles_deg).geometry.offset_px == pytest.approx(0, abs=0.2)


def test_a_shadow_that_lingers_where_it_turns_is_not_stuck():
    pin = line_integrals(FAN, [(0.4, 0.2, 0.15, 0.2)])
    assert not found(fan(counted(pin)))
    pin[31:35] = pin[30]
    assert found(fan(counted(pin)))["bad-views"].views == (31, 32, 33, 34)


@pytest.mark.parametrize(("kind", "words"), [("dark", "no beam"), ("blank", "no object"), ("stuck", "view before")])
def test_bad_views_are_named_and_do_not_vote(kind, words):
    views, gain = CLEAN.copy(), np.ones((90, 1))
    if kind == "dark":
        gain[40:44] = 2e-4
    else:
        views[40:44] = CLEAN[39] * (kind == "stuck")
    scan, skipped = fan(counted(views, gain)), fan(counted(views, gain), skip_views="40:44")
    (finding,) = scan.findings
    assert (finding.code, finding.remedy, words in finding.message) == ("bad-views", ("--skip-views", "40:44"), True)
    assert (skipped.findings, skipped.geometry) == ((), scan.geometry)
    np.testing.assert_array_equal(scan.sinogram, skipped.sinogram)
    assert len(fan(counted(views, gain), repair=kind == "dark", skip_views="3").sinogram) == 89 - 4 * (kind == "dark")


def test_a_dark_border_is_left_out_and_the_grid_stays(tmp_path):
    gain = np.where((np.arange(96) < 9) | (np.arange(96) >= 92), 0.02, 1)
    data = counted(line_integrals(replace(FAN, offset_px=1.5)), gain)
    scan = fan(data)
    assert [(each.code, each.remedy) for each in scan.findings] == [("border", ("--columns", "9:92"))]
    assert (scan.geometry.offset_px, scan.sinogram.shape) == (pytest.approx(1.5, abs=0.1), (90, 83))
    assert fan(data, columns="9:92", offset_px=1.5).findings == ()
    result = choose_alpha(scan, SMALL.replace(target="auto"))
    assert distance(result.reconstruction, truth()) < 0.08
    save_run(result, tmp_path)
    again = load_run(tmp_path)
    assert (again.scan.geometry, again.findings) == (scan.geometry, result.findings)
    np.testing.assert_array_equal(again.misfit, result.misfit)
    assert np.linalg.norm(result.misfit) == pytest.approx(
        result.steps[-1].residual * np.linalg.norm(scan.sinogram), rel=1e-3
    )
    assert (np.asarray(Image.open(tmp_path / "misfit.png")) == (0xF0, 0x8C, 0x28)).all(axis=2).any()


def test_a_centred_tube_is_no_border():
    for wall in (0.02, 0.06, 0.15):
        tube = line_integrals(FAN, [(0, 0, 0.85, 0.05), (0, 0, 0.85 - wall, -0.05), DISCS[1]], noise=0.01)
        scan = fan(tube)
        assert (scan.findings, scan.origin["preparation"]["values"]) == ((), "line-integrals")


def test_saturation_is_named_alone():
    assert list(found(fan(np.minimum(counted(CLEAN), 16000)))) == ["saturation"]


@pytest.mark.parametrize("maximum", [14000, 11000])
def test_saturation_is_not_taken_for_another_kind_of_signal(maximum):
    codes = set(found(fan(np.minimum(counted(CLEAN), maximum))))
    assert codes - {"bad-views"} == {"saturation"}  # at the lowest maximum, some views really are blank


def test_noiseless_air_is_not_saturation():
    assert fan(np.round(20000 * np.exp(-CLEAN))).findings == ()


def test_a_pixel_that_dies_for_part_of_a_scan_is_repaired():
    data = counted(line_integrals(FAN, [*DISCS, (0.3, -0.25, 0.09, 0.9)]))
    dying = data.copy()
    dying[20:50, 60] = 0
    assert np.abs(fan(dying).sinogram - fan(data).sinogram)[20:50].max() < 0.15


def test_wide_rings_on_a_truncated_scan_are_named_and_removed():
    geometry = replace(PARALLEL, angles_deg=np.arange(180.0))
    wide = line_integrals(geometry, [(0.05, 0, 1.5, 0.02), *DISCS[1:]], noise=0.003)
    rings = np.subtract(*(gaussian_filter1d(np.random.default_rng(1).normal(0, 0.04, 96), blur) for blur in (1.2, 4)))
    assert set(found(prepared(wide + rings, geometry.angles_deg))) == {"truncation", "rings"}
    left = (prepared(wide + rings, geometry.angles_deg, stripes=True).sinogram - wide).mean(axis=0)
    assert left.std() < 0.7 * rings.std()
    assert "Stripes were removed." not in prepared(line_integrals(), stripes=True).notes


def test_troubles_do_not_hide_one_another():
    gain = (1 + 0.02 * np.random.default_rng(1).standard_normal(96)) * np.linspace(0.9, 1, 90)[:, None]
    jumps = np.random.default_rng(2).normal(0, 0.8, 90)
    data = counted(np.array([shift(view, by) for view, by in zip(CLEAN, jumps, strict=True)]), gain)
    data[7] = 3
    assert set(found(fan(data, reverse=True))) == {"rotation", "rings", "misaligned-views", "bad-views"}


def test_a_wrong_distance_and_a_wrong_step_come_with_the_values_that_fit():
    slip = found(fan(counted(CLEAN), source_detector_mm=80.0))["distance"]
    assert (slip.remedy, "from the axis" in slip.message) == (("--source-detector", "160"), True)
    longer = counted(line_integrals(replace(FAN, angles_deg=np.arange(76) * 5.0)))
    assert found(prepared(longer, None, {"angle_steps_deg": (0, 360 / 76)}, **LENGTHS))["angles"].remedy[1] == "0:5"


@pytest.mark.slow
def test_the_source_row_and_a_drift_along_the_axis_are_found_in_3d():
    low = prepared(counted(cone_integrals(central_row=12, rays=2)), CONE.angles_deg, **CONE_OPTIONS)
    assert float(found(low)["central-row"].remedy[1]) == pytest.approx(12, abs=1)
    views = cone_integrals(rays=2)
    drifted = counted(np.array([shift(v, (by, 0)) for v, by in zip(views, np.linspace(-2, 2, 40), strict=True)]))
    before, after = (prepared(drifted, CONE.angles_deg, **CONE_OPTIONS, align=align) for align in (False, True))
    assert (list(found(before)), before.origin["preparation"]["tilt_deg"], after.findings) == (
        ["misaligned-views"],
        0,
        (),
    )
    exact = views[:, after.slab.grid.extent.rows].swapaxes(1, 2)
    assert distance(after.slab.data, exact) < 0.6 * distance(before.slab.data, exact)


def test_a_slanted_detector_is_resampled():
    slant, at = np.deg2rad(12), np.arange(96) - 47.5
    upright = at * np.cos(slant) / (1 + at * np.sin(slant) / 160)
    fine = line_integrals(replace(FAN, n_bins=960, pitch_mm=0.1))
    slanted = np.array([np.interp(upright, (np.arange(960) - 479.5) / 10, view) for view in fine])
    assert distance(fan(slanted, slant_deg=12, offset_px=0.0).sinogram, CLEAN) < 0.3 * distance(slanted, CLEAN)


@given(st.sets(st.integers(0, 60), min_size=1))
def test_lists_of_views_read_back(numbers):
    assert parse_numbers(numbers_text(sorted(numbers))) == sorted(numbers)


def test_lists_in_words_and_bad_ones():
    assert in_words("view", [7, 50, 51, 52]) == "views 7 and 50 to 52"
    for wrong in ({"skip_views": "5:2"}, {"skip_views": "-1"}, {"columns": "9"}):
        with pytest.raises(InputError, match="A below B"):
            ScanOptions(**wrong)
    for wrong, words in (({"skip_views": "90"}, "views 0 to 89"), ({"columns": "0:97"}, "0:96")):
        with pytest.raises(InputError, match=words):
            fan(CLEAN, **wrong)
