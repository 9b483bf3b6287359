"""A zoom is the same part of a solve of the whole object."""

import json
from dataclasses import replace

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from support import CONE, DISCS, FAN, PARALLEL, cone_integrals, distance, line_integrals, scan_of, truth

from napari_doublemodel import InputError, Scan, ScanOptions, Settings, choose_alpha, load_run, open_scan, save_run
from napari_doublemodel.choose.records import grid_of
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.direct import direct_slice
from napari_doublemodel.zoom.resample import lanczos

PART = np.s_[22:54, 44:76]
ZOOM = Settings(size=32, center=(6, -5))
CONE_FLAGS = "--beam", "cone", "--angles", "0:9", "--pitch", 1, "--source-origin", 68, "--source-detector", 136


@pytest.fixture
def coarse(monkeypatch):
    """As in a large scan: the outside has larger pixels, and the windows are averaged."""
    monkeypatch.setattr("napari_doublemodel.zoom.zoom.coarse_factor", lambda *_, **__: 2)
    monkeypatch.setattr("napari_doublemodel.zoom.zoom._LARGE_COLUMNS", 0)


def checked(scan):
    return replace(scan, origin={"path": None})


@given(st.sampled_from([FAN, PARALLEL]), st.integers(-20, 20), st.integers(-20, 20), st.booleans())
def test_a_grid_off_the_axis_is_a_part_of_a_larger_one(geometry, x, y, mirrored):
    geometry = replace(geometry, angles_deg=np.arange(12) * 30 + 1.0, mirrored=mirrored)
    small = np.random.default_rng(0).random((16, 16), np.float32)
    large = np.pad(small, ((24 + y, 24 - y), (24 + x, 24 - x)))
    (ours,) = make_projector("numba", geometry, Grid(16, 0.5, center_mm=(x / 2, y / 2))).forward([small])
    assert distance(ours, make_projector("numba", geometry, Grid(64, 0.5)).forward([large])[0]) < 1e-3


def test_lanczos_reads_a_wave_between_its_samples():
    at = np.linspace(8, 50, 77)
    np.testing.assert_allclose(lanczos(np.sin(np.arange(60) * 0.9), at), np.sin(at * 0.9), atol=0.01)


@pytest.mark.parametrize(
    ("geometry", "changes"),
    [
        (PARALLEL, {}),
        (replace(FAN, mirrored=True, offset_px=2), {"weights": "counts"}),
        (replace(FAN, n_bins=60, offset_px=18, field_px=96), {"regularizer": "tikhonov", "alpha": 1}),
    ],
)
def test_a_typed_alpha_means_what_it_does_on_the_whole_grid(geometry, changes):
    scan = checked(
        Scan(line_integrals(replace(geometry, n_bins=96, offset_px=0), noise=0.02)[:, :60], geometry)
        if geometry.field_px
        else scan_of(geometry)
    )
    changes = {"alpha": 0.03, **changes}
    whole, zoom = choose_alpha(scan, Settings(**changes)), choose_alpha(scan, ZOOM.replace(**changes))
    assert distance(zoom.reconstruction, whole.reconstruction[PART]) < 0.01
    assert distance(zoom.twin[8:24, 8:24], whole.reconstruction[PART][8:24, 8:24]) < 0.06
    assert distance(direct_slice(scan, grid_of(zoom)), direct_slice(scan, grid_of(whole))[PART]) < 1e-3


@pytest.mark.parametrize("geometry", [PARALLEL, FAN])
def test_a_coarse_outside_and_averaged_windows_change_little(geometry, coarse):
    scan = checked(scan_of(replace(geometry, angles_deg=np.arange(240) * geometry.angles_deg[1] * 0.375)))
    whole = choose_alpha(scan, Settings(alpha=0.1, average_views=False))
    zoom = choose_alpha(scan, ZOOM.replace(alpha=0.1))
    assert "averaged" in zoom.notes[1]
    assert distance(zoom.reconstruction, whole.reconstruction[PART]) < 0.025
    assert distance(zoom.twin[8:24, 8:24], whole.reconstruction[PART][8:24, 8:24]) < 0.06


def test_stripes_and_a_truncated_object_are_solved_for_as_in_the_whole():
    geometry = replace(PARALLEL, object_px=150)
    stripes = np.random.default_rng(0).normal(0, 0.01, 96)
    sinogram = line_integrals(geometry, [(0, 0, 1.3, 0.01), *DISCS[1:]], noise=0.01) + stripes
    scan = checked(Scan(sinogram, geometry, stripes=2.0))
    whole, zoom = (choose_alpha(scan, each.replace(alpha=0.03)) for each in (Settings(), ZOOM))
    assert distance(zoom.reconstruction, whole.reconstruction[PART]) < 0.025


def test_a_small_grid_needs_nothing_more_and_a_grid_that_covers_the_object_is_no_zoom():
    scan = checked(scan_of())
    zoom = choose_alpha(scan, Settings(size=40, pixel_size_mm=0.5, target="auto"))
    assert (zoom.status, zoom.warnings, zoom.misfit.shape) == ("converged", (), scan.sinogram.shape)
    assert distance(zoom.reconstruction, truth(96)[28:68, 28:68]) < 0.06
    assert choose_alpha(scan, Settings(size=80, pixel_size_mm="detector", alpha=0.03)).notes == ()


def test_a_zoom_into_air_is_empty_and_one_beyond_the_field_is_refused():
    scan = checked(scan_of())
    assert choose_alpha(scan, Settings(size=16, center="0,21", alpha=0.03)).reconstruction.max() < 0.001
    with pytest.raises(InputError, match="outside the scanned field"):
        choose_alpha(scan, Settings(center="300,200"))


@pytest.mark.parametrize(("typed", "kept"), [("1,5;-2", "1.5,-2"), ((0.25, 3), "0.25,3"), (" 1 , 2", "1,2")])
def test_the_ways_to_write_a_centre(typed, kept):
    assert Settings(center=typed).center == kept
    with pytest.raises(InputError, match="two numbers"):
        Settings(center=f"{kept},1")


def test_a_saved_zoom_records_its_place_and_repeats(cli, tmp_path):
    np.save(tmp_path / "a.npy", line_integrals(noise=0.02))
    flags = "--angles", "0:2", "--pitch", 0.5, "--size", 32, "--center", "-6,5", "--pixel-size", "detector"
    assert cli("run", tmp_path / "a.npy", *flags, "--out", tmp_path / "one")[0] == 0
    assert cli("run", tmp_path / "one", "--out", tmp_path / "two")[0] == 0
    record = json.loads((tmp_path / "one/run.json").read_text())
    assert (record["format_version"], record["grid"]["center"]) == (4, [-6, 5])
    one, two = (load_run(tmp_path / name) for name in ("one", "two"))
    np.testing.assert_array_equal(one.reconstruction, two.reconstruction)
    assert (two.center_mm, distance(two.reconstruction, truth(96)[42:74, 20:52]) < 0.08) == ((-6, 5), True)


@pytest.fixture
def cone(tmp_path, rough_checks):
    np.save(tmp_path / "cone.npy", cone_integrals(CONE, noise=0.01))
    return tmp_path / "cone.npy"


def voxels(path):
    group = zarr.open_group(path, mode="r")
    scale, translation = group.attrs["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    return group["0"][:], np.divide(translation["translation"], scale["scale"])


@pytest.mark.slow
@pytest.mark.parametrize("mode", [("--mode", "3d", "--stripes"), ("--mode", "slices", "--max-cone-angle", 20)])
def test_a_sub_volume_lies_in_its_place_and_resumes(cli, cone, tmp_path, mode):
    common = "volume", cone, *CONE_FLAGS, *mode, "--alpha", 0.01
    part = *common, "--size", 20, "--center", "3,-2", "--rows", "28:38", "--out", tmp_path / "part.zarr"
    assert (cli(*common, "--out", tmp_path / "whole.zarr")[0], cli(*part)[0]) == (0, 0)
    (whole, origin), (zoom, corner) = voxels(tmp_path / "whole.zarr"), voxels(tmp_path / "part.zarr")
    np.testing.assert_allclose(corner - origin, (28, 10, 20), atol=1e-6)
    assert distance(zoom, whole[28:38, 10:30, 20:40]) < 0.02
    (tmp_path / "part.zarr/doublemodel/slices/3.json").unlink()
    assert "9 were there already" in cli(*part)[1]
    assert distance(voxels(tmp_path / "part.zarr")[0], zoom) < 1e-4


@pytest.mark.slow
def test_the_twins_of_a_zoom_in_3d_with_a_coarse_outside(cone, tmp_path, coarse):
    options = ScanOptions(beam="cone", angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136)
    scan = open_scan(cone, options.replace(mode="3d", row=31))
    whole = choose_alpha(scan, Settings(alpha=0.01))
    zoom = choose_alpha(scan, Settings(size=20, center=(3, -2), alpha=0.01))
    assert distance(zoom.reconstruction, whole.reconstruction[10:30, 20:40]) < 0.04
    assert distance(direct_slice(scan, grid_of(zoom)), direct_slice(scan, grid_of(whole))[10:30, 20:40]) < 0.015
    save_run(zoom, tmp_path / "run")
    saved = load_run(tmp_path / "run")
    np.testing.assert_array_equal(choose_alpha(saved.scan, saved.settings).reconstruction, zoom.reconstruction)
