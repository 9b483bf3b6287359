"""A part of one material: its shape from a short arc, its material, and the findings that speak against it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.optimize import minimize
from support import CONE, FAN, PARALLEL, cone_integrals, cone_truth, distance, field_radius, line_integrals, truth

import napari_doublemodel as dm
from napari_doublemodel import InputError, Scan, ScanOptions, Settings, choose_alpha
from napari_doublemodel.choose.open_places import lines_around_open_places
from napari_doublemodel.choose.settings import for_a_volume
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.outline import outline_of
from napari_doublemodel.solve.regularizers.one_material import penalty, prox_with_well

MU = 0.03
PART = [(0.05, -0.03, 0.75, MU), (0.3, 0.25, 0.2, -MU), (-0.3, 0.1, 0.16, -MU), (0.05, -0.4, 0.18, -MU)]
ONE = Settings(regularizer="one-material", size=48)


def arc(arc_deg, like=FAN, step_deg=2):
    return replace(like, angles_deg=25 + np.arange(0, arc_deg + 1, step_deg))


def scan_of(geometry, discs=PART, hardening=0.0):
    straight = line_integrals(geometry, discs, noise=0.003)
    return Scan(straight - hardening * straight**2, geometry, origin={"checked": True})


def wrong_share(image, attenuation, discs=PART):
    solid = truth(len(image), discs) > MU / 2
    return np.sum((image > attenuation / 2) != solid) / solid.sum()


@given(st.floats(0, 360), st.sampled_from([FAN, PARALLEL]), st.booleans())
def test_the_outline_of_a_disc_is_found_in_the_directions_that_no_view_sees(first_deg, like, mirrored):
    geometry = replace(like, angles_deg=first_deg + np.arange(60), n_bins=384, pitch_mm=like.pitch_mm / 4)
    sinogram = line_integrals(geometry, [(0.2, -0.1, 0.5, MU)])
    grid = make_grid(geometry, 48)
    outline = outline_of(sinogram, replace(geometry, mirrored=mirrored), grid)
    x_mm, y_mm = grid.positions_mm()
    radius_mm = field_radius(geometry)
    from_middle_mm = np.hypot(x_mm - (-0.2 if mirrored else 0.2) * radius_mm, y_mm - 0.1 * radius_mm)
    assert outline.is_smooth
    np.testing.assert_allclose(outline.depth_px, (0.5 * radius_mm - from_middle_mm) / grid.pixel_mm, atol=0.3)


def test_an_outline_is_not_trusted_where_the_shadows_show_a_corner_or_are_cut_off():
    geometry, grid = arc(70), make_grid(FAN, 48)
    two_discs = line_integrals(geometry, [(0.2, 0.3, 0.3, MU), (-0.2, -0.3, 0.3, MU)])
    assert not outline_of(two_discs, geometry, grid).is_smooth
    assert outline_of(line_integrals(geometry, [(0.5, 0, 0.7, MU)]), geometry, grid) is None


def test_the_proximal_map_with_the_well_is_the_minimiser():
    given_image = np.random.default_rng(0).uniform(-0.2, 1.2, (6, 6)).astype(np.float32)
    dual, bounds = np.zeros((2, 6, 6), np.float32), Bounds(0.0, 1.0, np.ones((6, 6), np.float32))
    for _ in range(300):
        ours, dual = prox_with_well(given_image, 0.1, dual, bounds, 0.8)

    def objective(flat):
        return np.sum((flat - given_image.ravel()) ** 2) / 2 + 0.1 * penalty(flat.reshape(6, 6), 0.8)

    best = minimize(objective, np.full(36, 0.5), bounds=[(0, 1)] * 36, options={"eps": 1e-4}).x
    np.testing.assert_allclose(ours.ravel(), best, atol=5e-3)


@pytest.mark.slow
def test_a_short_arc_gives_the_shape_and_the_attenuation_which_tv_does_not():
    scan = scan_of(arc(60))
    result = choose_alpha(scan, ONE)
    assert (result.status, result.findings) == ("converged", ())
    assert result.max_attenuation == pytest.approx(MU, rel=0.04)
    assert wrong_share(result.reconstruction, result.max_attenuation) < 0.04
    assert wrong_share(choose_alpha(scan, Settings(size=48, alpha=0.01)).reconstruction, MU) > 0.06
    is_soft = np.abs(result.reconstruction / result.max_attenuation - 0.5) < 0.4
    assert 0.03 < is_soft.mean() < 0.2
    # Neither the search for the material nor that for alpha leaves a trace in the image.
    again = choose_alpha(scan, ONE.replace(alpha=result.alpha, max_attenuation=result.max_attenuation))
    assert distance(again.reconstruction, result.reconstruction) < 0.01


@pytest.mark.slow
def test_hardening_is_found_and_the_scale_of_the_data_does_not_matter():
    scan = scan_of(arc(80), hardening=0.12)
    result = choose_alpha(scan, ONE)
    assert wrong_share(result.reconstruction, result.max_attenuation) < 0.04
    assert ("hardening was corrected" in result.notes[-1], result.findings) == (True, ())
    scaled = choose_alpha(replace(scan, sinogram=8 * scan.sinogram), ONE)
    assert distance(scaled.reconstruction / 8, result.reconstruction) < 0.02


@pytest.mark.slow
def test_the_twins_mark_what_a_very_short_arc_leaves_open(tmp_path):
    rng = np.random.default_rng(3)
    places = [(x + rng.uniform(-0.03, 0.03), y) for x in (-0.36, 0, 0.36) for y in (-0.36, 0, 0.36)]
    discs = [PART[0], *((x, y, 0.13, -MU) for x, y in places)]
    result = choose_alpha(scan_of(arc(14, step_deg=1), discs), ONE.replace(max_attenuation=MU))
    assert wrong_share(result.reconstruction, MU, discs) > 0.1
    assert "undetermined" in [each.code for each in result.findings]
    dm.save_run(result, tmp_path / "run")
    assert len(lines_around_open_places(dm.load_run(tmp_path / "run"))) == len(lines_around_open_places(result)) > 0


@pytest.mark.slow
@pytest.mark.parametrize("arc_deg", [80, 358])
def test_two_materials_are_reported_and_the_remedy_helps(arc_deg):
    discs = [(0, 0, 0.75, 0.015), (0.2, 0.1, 0.35, 0.025), (-0.4, -0.2, 0.15, -0.015)]
    scan = scan_of(arc(arc_deg), discs)
    result = choose_alpha(scan, ONE)
    finding = result.findings[0]
    assert finding.code == "not-one-material"
    remedied = choose_alpha(scan, ONE.replace(target="auto").with_flags(finding.remedy))
    assert distance(remedied.reconstruction, truth(48, discs)) < distance(result.reconstruction, truth(48, discs))


def test_what_cannot_find_a_shape_is_refused_and_is_not_the_default():
    scan = scan_of(arc(60))
    with pytest.raises(InputError, match="Use the iterative algorithm"):
        choose_alpha(scan, ONE.replace(algorithm="one-pass"))
    with pytest.raises(InputError, match="cannot zoom"):
        choose_alpha(scan, ONE.replace(size=16, center="3,3"))
    assert for_a_volume(ONE.replace(size="full")).algorithm == "iterative"


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["slices", "3d"])
def test_a_volume_shares_one_material_and_can_be_measured(mode, tmp_path):
    balls = [(0, 0, 0, 0.7, MU), (0.25, 0.1, 0, 0.25, -MU)]
    far = {"source_origin_mm": 680, "source_detector_mm": 1360} if mode == "slices" else {}
    geometry = replace(CONE, angles_deg=np.arange(0, 80, 4), **far)
    np.save(tmp_path / "scan.npy", cone_integrals(geometry, balls=balls, noise=0.003, rays=2))
    lengths = {name: getattr(geometry, name) for name in ("pitch_mm", "source_origin_mm", "source_detector_mm")}
    options = ScanOptions(beam="cone", angles="0:4", mode=mode, offset_px=0, **lengths)
    volume = dm.reconstruct_volume(
        tmp_path / "scan.npy", tmp_path / "a.zarr", options, ONE, dm.VolumeOptions(rows="16:32")
    )
    voxels = np.asarray(volume.data)
    assert voxels.max(axis=(1, 2)) == pytest.approx([voxels.max()] * 16)
    assert voxels.max() == pytest.approx(MU, rel=0.04)
    solid = cone_truth(balls=balls)[16:32] > MU / 2
    assert np.sum((voxels > MU / 2) != solid) < 0.04 * solid.sum()
    assert dm.measure(volume)["porosity_percent"]["value"] == pytest.approx(7, abs=2)


@pytest.mark.slow
def test_a_volume_of_two_materials_says_so_or_says_that_it_has_not_looked():
    sinogram = line_integrals(arc(80, PARALLEL), [(0, 0, 0.75, 0.015), (0.2, 0.1, 0.35, 0.025)], noise=0.003)
    given = np.stack([sinogram] * 2, axis=1), None, ScanOptions(angles="25:2", pitch_mm=0.5)
    volume = dm.reconstruct_volume(*given, ONE)
    assert "not-one-material" in [each.code for each in volume.findings]
    assert "nothing has checked" in " ".join(dm.reconstruct_volume(*given, ONE.replace(alpha=volume.alpha)).warnings)


def test_the_challenge_s_example_has_eight_holes(cli, data, tmp_path):
    scan = data / "htc2022-limited/htc2022_ta_sparse_example.mat"
    status, said = cli("run", scan, "--regularizer", "one-material", "--size", 160, "--out", tmp_path)
    run = json.loads((tmp_path / "run.json").read_text())
    assert (status, run["findings"], run["format_version"], "air and one material" in said) == (0, [], 6, True)
    is_air = tifffile.imread(tmp_path / "reconstruction.tif") < run["max_attenuation"] / 2
    assert (ndimage.label(is_air)[1], ndimage.label(~is_air)[1]) == (8 + 1, 1)
