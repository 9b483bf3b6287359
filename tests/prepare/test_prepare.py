from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.data import camera
from support import DISCS, FAN, PARALLEL, SMALL, counts, distance, line_integrals, prepared, truth

from napari_doublemodel import InputError, choose_alpha

CLEAN = line_integrals(noise=0.01)
FAN_FLAGS = {"source_origin_mm": 80, "source_detector_mm": 160, "pitch_mm": 1}


@given(
    st.booleans(),
    st.sampled_from([(180, 90), (180, 24), (220, 55), (360, 45), (360, 90)]),
    st.integers(-60, 60),
    st.sampled_from([96, 97]),
)
def test_the_axis_is_found_to_half_a_pixel(fan, turn, quarters, bins):
    angles = np.arange(turn[1]) * turn[0] / turn[1] + 31
    geometry = replace(FAN if fan else PARALLEL, angles_deg=angles, n_bins=bins, offset_px=quarters / 4)
    scan = prepared(line_integrals(geometry, noise=0.02), angles, **FAN_FLAGS if fan else {})
    assert scan.geometry.offset_px == pytest.approx(quarters / 4, abs=0.5)
    assert not any("doubtful" in warning for warning in scan.warnings)


@pytest.mark.slow
def test_a_search_that_ends_at_its_edge_says_so():
    geometry = replace(PARALLEL, angles_deg=np.arange(90) * 4, offset_px=35)
    scan = prepared(line_integrals(geometry, [(0.05, 0, 0.1, 0.02)]), geometry.angles_deg, values="line-integrals")
    assert any("edge of its range" in warning for warning in scan.warnings)


def test_a_short_arc_is_not_searched():
    scan = prepared(CLEAN[:40], PARALLEL.angles_deg[:40], offset_px="auto")
    assert scan.geometry.offset_px == 0
    assert "too short" in scan.warnings[0]


@pytest.mark.parametrize(("bins", "binning"), [(96, 1), (97, 1), (194, 3), (193, 2)])
def test_no_half_pixel_error_for_any_count_or_binning(bins, binning):
    geometry = replace(PARALLEL, n_bins=bins, offset_px=2.0)
    sinogram = line_integrals(geometry, noise=0.01)

    def error(offset_px):
        scan = prepared(sinogram, pitch_mm=0.5, binning=binning, offset_px=offset_px)
        return distance(choose_alpha(scan, SMALL.replace(pixel_size_mm=bins / 128)).reconstruction, truth())

    assert error("auto") < min(0.1, error(2 - binning / 2), error(2 + binning / 2))


def test_intensities_are_recognised_and_logged_before_centring():
    sinogram = line_integrals(replace(PARALLEL, offset_px=15), noise=0.002)
    drift = np.linspace(0.9, 1.1, 90)[:, None]
    scan = prepared(5000 * drift * np.exp(-sinogram))
    assert distance(scan.sinogram, sinogram) < 0.01
    assert scan.geometry.offset_px == pytest.approx(15, abs=0.3)
    assert any("taken to be intensities" in note for note in scan.notes)
    assert scan.origin["preparation"]["logarithm"]


def test_each_step_can_be_overridden():
    assert distance(prepared(np.exp(-CLEAN), values="line-integrals", offset_px=0).sinogram, np.exp(-CLEAN)) < 1e-6
    assert distance(prepared(CLEAN + 0.03, air=False).sinogram, CLEAN + 0.03) < 1e-6
    assert distance(prepared(CLEAN + 0.03, air=True).sinogram, CLEAN) < 0.01
    assert prepared(CLEAN, reverse=True).geometry.angles_deg[1] == -2
    with pytest.raises(InputError, match="--repair"):
        prepared(np.where(CLEAN.max() == CLEAN, np.nan, CLEAN), repair=False)


@pytest.mark.parametrize(("factor", "unit"), [(1, "degrees"), (np.pi / 180, "radians")])
def test_the_angle_unit_is_found_and_shown(factor, unit):
    scan = prepared(CLEAN, np.multiply(PARALLEL.angles_deg, factor))
    assert scan.geometry.angles_deg == pytest.approx(PARALLEL.angles_deg)
    assert any(unit in note for note in scan.notes)


@pytest.mark.parametrize("factor", [1, np.pi / 180])
def test_an_unwrapped_golden_angle_is_recognised(factor):
    angles = np.arange(90) * 111.24612
    scan = prepared(line_integrals(replace(PARALLEL, angles_deg=angles)), angles * factor)
    assert distance(scan.sinogram, line_integrals(replace(scan.geometry, pitch_mm=0.5, offset_px=0))) < 1e-4


def test_order_and_a_repeated_view_change_nothing():
    angles = np.arange(91) * 4.0
    sinogram, order = (
        line_integrals(replace(FAN, angles_deg=angles), noise=0.01),
        np.random.default_rng(0).permutation(90),
    )
    expected = prepared(sinogram[:90], angles[:90], **FAN_FLAGS)
    for scan in (
        prepared(sinogram, angles, **FAN_FLAGS),
        prepared(sinogram[order], angles[order], **FAN_FLAGS),
    ):
        np.testing.assert_array_equal(scan.sinogram, expected.sinogram)
        assert scan.geometry == expected.geometry


def test_thinning_keeps_evenly_spaced_views():
    scan = prepared(CLEAN, views=30)
    assert scan.geometry.angles_deg == tuple(np.arange(30) * 6)
    assert distance(scan.sinogram, CLEAN[::3]) < 1e-6


def test_a_much_finer_detector_is_binned_to_the_grid():
    scan = prepared(line_integrals(replace(PARALLEL, n_bins=2240, offset_px=5)))
    assert scan.sinogram.shape == (90, 560)
    assert scan.geometry.offset_px == pytest.approx(5, abs=0.5)


def test_axis_order_is_settled_by_the_angles():
    stack = counts()
    assert distance(prepared(CLEAN.T).sinogram, CLEAN) < 1e-6
    np.testing.assert_array_equal(prepared(stack.swapaxes(0, 1)).sinogram, prepared(stack).sinogram)
    assert distance(prepared(stack, row=4).sinogram, 1.4 * line_integrals()) < 1e-3


def test_an_unsettled_axis_order_shows_both_shapes_and_the_control():
    square = line_integrals(replace(PARALLEL, n_bins=90))
    assert "--transpose" in prepared(square).warnings[0]
    with pytest.raises(InputError, match=r"\(90, 90\).*--transpose"):
        prepared(square.T)
    assert distance(prepared(square.T, transpose=True).sinogram, square) < 1e-6
    with pytest.raises(InputError, match=r"\(96, 90\).*\(90, 96\).*--transpose"):
        prepared(CLEAN.T, None, raw={"angle_steps_deg": (0, 2)})


def test_bad_pixels_are_repaired_and_counted():
    values, flat, dark = (
        counts(rows=1).astype(float) + 100,
        np.full((2, 1, 96), 20100.0),
        np.full((1, 1, 96), 100.0),
    )
    values[[3, 9, 20, 40], 0, [30, 40, 50, 60]] = 0, -5, np.nan, np.inf
    flat[..., 45] = 100
    scan = prepared(values, raw={"flats": flat, "darks": dark})
    assert scan.origin["preparation"]["repaired_pixels"] == 4 + 90
    assert "94 dead" in scan.warnings[0]
    assert distance(scan.sinogram, line_integrals()) < 0.005
    useless = prepared(counts(rows=1), raw={"flats": dark, "darks": dark})
    assert "no brighter" in useless.warnings[0]
    assert distance(useless.sinogram, line_integrals()) < 0.005


def test_a_dead_column_and_a_lost_view_of_line_integrals_are_repaired():
    values = CLEAN.copy()
    values[:, 50], values[7] = 0, np.nan
    scan = prepared(values)
    assert scan.origin["preparation"]["repaired_pixels"] == 90 + 95
    assert distance(scan.sinogram, CLEAN) < 0.01


def test_stripes_are_removed_on_request():
    striped = CLEAN + 0.08 * np.isin(np.arange(96), [30, 52, 61])
    assert distance(prepared(striped, stripes=True).sinogram, CLEAN) < 0.5 * distance(striped, CLEAN)


@pytest.mark.parametrize("as_counts", [False, True])
def test_an_object_wider_than_the_detector_is_warned_of(as_counts):
    wide = line_integrals(discs=[(0, 0, 1.25, 0.02), *DISCS[1:]], noise=0.005)
    assert any("wider" in warning for warning in prepared(np.exp(-wide) if as_counts else wide).warnings)
    assert prepared(np.exp(-CLEAN) if as_counts else CLEAN).warnings == ()


def test_an_off_centre_cone_row_gets_its_angle():
    stack = counts(FAN, rows=9)
    assert prepared(stack, FAN.angles_deg, beam="cone", **FAN_FLAGS).warnings == ()
    assert "cone angle of 1.43°" in prepared(stack, FAN.angles_deg, beam="cone", row=0, **FAN_FLAGS).warnings[0]


@pytest.mark.parametrize(
    ("array", "angles", "options", "words"),
    [
        (CLEAN, None, {}, "no angles.*--angles"),
        (CLEAN, np.where(np.arange(90) == 4, np.nan, np.arange(90)), {}, "Angle 5 of 90 is nan"),
        (CLEAN, np.arange(89) * 2, {}, "89 angles for 90 views"),
        (CLEAN, np.linspace(0, 15, 90), {}, "span 15.*--angle-unit"),
        (CLEAN, np.linspace(0, 5000, 90), {}, "span 5000"),
        (0 * CLEAN, PARALLEL.angles_deg, {}, "all zeros"),
        (CLEAN[:1], [0], {}, "one view"),
        (camera()[:, :400], np.arange(512) / 2, {"transpose": False}, "photograph"),
        (np.zeros((90, 96, 3)), PARALLEL.angles_deg, {}, "colour"),
        (CLEAN + 0j, PARALLEL.angles_deg, {"transpose": False}, "real numbers"),
        (CLEAN, PARALLEL.angles_deg, {"views": 91}, "90 distinct views"),
        (CLEAN, PARALLEL.angles_deg, {"row": 2}, "no row 2"),
        (CLEAN, PARALLEL.angles_deg, {"beam": "fan"}, "--source-origin"),
        (np.broadcast_to(0.0, (99_000, 9, 60_000)), None, {}, r"about [\d,.]+ GB"),
    ],
)
def test_what_cannot_be_a_scan_is_refused_with_its_cause(array, angles, options, words):
    with pytest.raises(InputError, match=words):
        prepared(array, angles, **options)
