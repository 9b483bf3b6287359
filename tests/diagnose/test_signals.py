"""Ordinary inputs that once gave a wrong image: rounded steps, other signals, and troubles that were missed."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, rotate
from support import DISCS, FAN, PARALLEL, SMALL, distance, line_integrals, prepared, truth

from napari_doublemodel import Geometry, InputError, choose_alpha
from napari_doublemodel.choose.held_out import held_out_views


def found(scan):
    return {finding.code: finding for finding in scan.findings}


def projected(image, angles_deg, weights=1):
    """By turning the image, which is independent of our projectors."""
    return np.array([(rotate(image, -angle, reshape=False, order=1) * weights).sum(axis=0) for angle in angles_deg])


@given(st.integers(46, 420), st.sampled_from([180, 360]), st.booleans(), st.integers(4, 6))
@example(113, 180, False, 5)
@example(256, 180, False, 4)
@example(359, 360, True, 4)
def test_a_rounded_step_changes_nothing(n_views, arc_deg, ends_on_the_turn, digits):
    step_deg = arc_deg / (n_views - ends_on_the_turn)
    geometry = Geometry(np.arange(n_views) * step_deg, 48, offset_px=1.0)
    rounded = prepared(line_integrals(geometry, noise=0.01), np.arange(n_views) * float(f"{step_deg:.{digits}g}"))
    kept = n_views - (ends_on_the_turn and arc_deg == 360)
    assert (rounded.warnings, len(rounded.sinogram)) == ((), kept)
    assert rounded.geometry.offset_px == pytest.approx(1, abs=0.3)
    exact = replace(geometry, angles_deg=geometry.angles_deg[:kept])
    np.testing.assert_array_equal(held_out_views(rounded.geometry, 48), held_out_views(exact, 48))


def test_an_axis_beyond_the_usual_search_is_found_by_the_fit():
    geometry = replace(PARALLEL, offset_px=36)
    scan = prepared(line_integrals(geometry, [(0.05, 0, 0.1, 0.1), (-0.05, 0.1, 0.05, 0.1)]), values="line-integrals")
    assert scan.geometry.offset_px == pytest.approx(36, abs=0.7)


def test_an_arc_below_the_range_of_the_search_is_refused():
    grains = [(*np.random.default_rng(k).uniform(-0.4, 0.4, 2), 0.05, 0.01) for k in range(30)]
    geometry = replace(PARALLEL, angles_deg=np.arange(40) * 3.0)
    with pytest.raises(InputError, match="--angles"):
        prepared(line_integrals(geometry, [(0, 0, 0.8, 0.03), *grains], noise=0.02), None, find_geometry=True)


def test_a_signed_image_is_offered_negative_values():
    discs = [(0, 0, 0.6, 0.004), (0.25, 0.2, 0.14, 0.012), (-0.2, 0, 0.16, -0.012)]
    scan = prepared(line_integrals(discs=discs, noise=0.01), pitch_mm=0.5)
    assert [(each.code, each.remedy) for each in scan.findings] == [("negative-values", ("--allow-negative",))]
    result = choose_alpha(scan, SMALL.replace(nonnegative=False))
    assert (result.findings, result.warnings) == ((), ())
    assert distance(result.reconstruction, truth(discs=discs)) < 0.15


@pytest.mark.parametrize("values", [None, "line-integrals"])
def test_a_negative_phase_gets_no_logarithm(values):
    positive = line_integrals(noise=0.01)
    scan = prepared(-positive, values=values)
    assert (scan.warnings, "sign was changed" in " ".join(scan.notes)) == ((), True)
    assert distance(scan.sinogram, positive) < 1e-6


def test_a_dark_field_slab_with_a_hole_is_asked_about():
    random = np.random.default_rng(0)
    slab = np.zeros((256, 256))
    slab[113:143] = np.maximum(0, 1 + 6 * gaussian_filter(random.normal(size=(30, 256)), 3))
    slab[:, 104:152] = 0
    angles_deg = np.arange(-40, 41, 5.0)
    counts = random.poisson(1000 * projected(slab, angles_deg)[:, 64:192] + 100)
    scan = prepared(counts, angles_deg)
    assert (found(scan)["values"].remedy, "starved-rays" in found(scan)) == (("--values", "line-integrals"), False)
    assert "values" not in found(prepared(counts, angles_deg, values="line-integrals"))


def test_an_emission_scan_is_not_blamed_on_its_geometry():
    angles_deg = np.arange(60) * 6.0
    image = truth(64, [(0, 0, 0.6, 0.3), (0.3, 0.2, 0.15, 1), (-0.3, 0.1, 0.1, 1)])
    views = projected(image, angles_deg, np.exp(np.linspace(-1.5, 1.5, 64))[:, None])
    scan = prepared(np.random.default_rng(0).poisson(50 * views), angles_deg)
    assert (scan.findings, "emission" in scan.notes[-1]) == ((), True)


@given(st.sampled_from([FAN, PARALLEL]), st.sampled_from([1, 3]), st.integers(0, 999))
def test_gain_errors_of_two_percent_are_named(beam, every, seed):
    geometry = replace(beam, angles_deg=beam.angles_deg[::every])
    random = np.random.default_rng(seed)
    grains = [(*random.uniform(-0.35, 0.35, 2), 0.04, 0.03) for _ in range(20)]
    counts = random.poisson(2e4 * random.normal(1, 0.02, 96) * np.exp(-line_integrals(geometry, [*DISCS, *grains])))
    lengths = {name: getattr(geometry, name) for name in ("pitch_mm", "source_origin_mm", "source_detector_mm")}
    assert "rings" in found(prepared(counts, geometry.angles_deg, **lengths))


@pytest.mark.parametrize("changed", [range(80, 90), range(8), range(40, 52)])
def test_the_views_in_which_the_sample_changed_are_named(changed):
    geometry = replace(PARALLEL, angles_deg=np.arange(90) * 4.0)
    sinogram = line_integrals(geometry, noise=0.01)
    sinogram[changed] += line_integrals(geometry, [(0.2, -0.2, 0.1, 0.03)])[changed]
    (finding,) = prepared(sinogram, geometry.angles_deg).findings
    assert (finding.code, finding.views) == ("changed-sample", tuple(changed))
    assert prepared(sinogram, geometry.angles_deg, skip_views=finding.remedy[1]).findings == ()


@pytest.mark.parametrize("turn_deg", [0, 17])
def test_thin_straight_walls_from_40_views_are_a_good_scan(turn_deg):
    walls = np.zeros((256, 256))
    walls[50:210:26, 50:207] = walls[50:207, 50:210:26] = 0.015
    angles_deg = np.arange(40) * 4.5
    views = projected(walls, angles_deg + turn_deg).reshape(40, 128, 2)
    assert prepared(np.random.default_rng(0).poisson(1e5 * np.exp(-views).mean(axis=2)), angles_deg).findings == ()
