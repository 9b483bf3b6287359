"""Porosity and pores, against samples whose truth is known."""

import csv
import json
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import CONE, PARALLEL, cone_integrals, line_integrals, scan_of

from napari_doublemodel import InputError, ScanOptions, Settings, choose_alpha, measure, reconstruct_volume
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.quantify import surface
from napari_doublemodel.quantify.analysis import analyse
from napari_doublemodel.quantify.pores import PoreFinder
from napari_doublemodel.quantify.segmentation import segment
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.scan.placement import Placement

HOLES = [(0.45 * np.cos(turn), 0.45 * np.sin(turn), 0.13, -0.02) for turn in range(6)] + [(0, 0, 0.2, -0.02)]
ROCK = [(0, 0, 0.8, 0.02), *HOLES]
POROSITY = 100 * sum(hole[2] ** 2 for hole in HOLES) / 0.8**2
Y, X = np.indices((160, 160)) - 79.5
RADIUS = np.hypot(Y, X)
PORES = np.hypot(Y % 16 - 8, X % 16 - 8) < 5


def voxels_of(array, voxel=(0.5, 0.5, 0.5), origin=(0, 0, 0)):
    array = np.asarray(array, np.float32).reshape(-1, *np.shape(array)[-2:])
    return Reconstruction("sample", Placement(array.shape, voxel, origin, "mm"), "/mm", array.__getitem__)


def analysed(image, noise=0.02, **asked):
    image = ndimage.gaussian_filter(np.asarray(image, float), 0.7) + np.random.default_rng(0).normal(0, noise, X.shape)
    return finish(analyse(finish(segment(voxels_of(image), **asked)), []))


def test_a_slice_has_its_porosity_in_a_narrow_range_and_its_pores_in_their_places(tmp_path):
    found = measure(choose_alpha(scan_of(discs=ROCK, noise=0.01), Settings(alpha=0.01)), out=tmp_path / "out")
    porosity = found["porosity_percent"]
    assert porosity["low"] <= POROSITY <= porosity["high"] < porosity["low"] + 2.5
    assert found["solid_percent"]["low"] == pytest.approx(100 - porosity["high"])
    assert ({"threshold", "alpha", "twins"} < set(found["sources_points"]), found["warnings"]) == (True, [])
    assert json.loads((tmp_path / "out/measure.json").read_text())["porosity_percent"] == porosity

    rows = [row for row in csv.DictReader((tmp_path / "out/pores.csv").open()) if row["trusted"] == "1"]
    assert [float(row["equivalent_diameter_mm"]) for row in rows] == pytest.approx([9.6] + [6.24] * 6, abs=0.2)
    places = np.array([(float(row["x_mm"]), float(row["y_mm"])) for row in rows])
    for x, y, *_ in HOLES:
        assert np.hypot(*(places - (23.75 + 24 * x, 23.75 - 24 * y)).T).min() < 0.2


@pytest.mark.parametrize(
    ("sample", "extra", "words"),
    [
        (RADIUS < 60, 0, None),  # many pores are open
        (RADIUS < 60, (RADIUS > 66) & (RADIUS < 71), "A tube"),
        (np.hypot(Y, X - 12) < 54, (RADIUS > 66) & (RADIUS < 71), "A tube"),
        (np.hypot(Y, X + 25) < 50, np.hypot(Y - 65, X - 65) < 11, "Separate pieces"),
        (X < 40, 0, "goes on beyond"),
    ],
)
def test_open_pores_a_holder_and_the_edge_of_the_image_do_not_spoil_the_envelope(sample, extra, words):
    found = analysed(sample & ~PORES | extra)
    assert found.porosity.value == pytest.approx(PORES[sample].mean(), abs=0.02)
    assert [words in warning for warning in found.warnings] == ([True] if words else [])


def test_a_hollow_in_a_dense_part_is_no_pore():
    sample = (RADIUS < 70) & ~((X > 0) & (np.abs(Y) < 20))
    pore = np.hypot(Y, X + 35) < 10
    assert analysed(sample & ~pore).porosity.value == pytest.approx(pore.sum() / sample.sum(), abs=0.003)


@pytest.mark.parametrize("fluid", [0.35, 0.7])
def test_pores_may_hold_a_fluid(fluid):
    inner = PORES & (RADIUS < 52)
    found = analysed((RADIUS < 60) * np.where(inner, fluid, 1), noise=0.01)
    assert found.porosity.value == pytest.approx(inner.sum() / (RADIUS < 60).sum(), abs=0.02)
    assert any("fluid" in warning for warning in found.warnings)


def test_cupping_is_told_and_widens_the_range():
    even, cupped = (analysed(((RADIUS < 70) & ~PORES) * (1 + share * (RADIUS / 70) ** 2)) for share in (0, 0.4))
    assert "cupping" in " ".join(cupped.warnings)
    assert np.ptp(cupped.porosity) > 2 * np.ptp(even.porosity)


@pytest.mark.parametrize(
    ("image", "region", "words"),
    [
        (RADIUS < 60, None, "all of the region is solid"),
        ((RADIUS < 60) * (1 + 0.3 * (RADIUS / 60) ** 2), None, "all of the region is solid"),
        (RADIUS >= 0, None, "two phases"),
        (RADIUS < 0, None, "two phases"),
        ((RADIUS < 60) & ~PORES, RADIUS > 75, "two phases"),
        ((RADIUS < 60) & ~PORES, RADIUS < 0, "region is empty"),
        ((RADIUS < 60) & ~PORES, np.ones((30, 30)), "has shape"),
    ],
)
def test_one_phase_or_an_empty_region_gets_no_number(image, region, words):
    with pytest.raises(InputError, match=words):
        analysed(image, region=region)


def test_a_typed_threshold_gives_its_own_value_and_the_range_still_holds_the_truth():
    found = analysed((RADIUS < 70) & ~PORES, threshold=0.85, region=RADIUS < 60)
    truth = PORES[RADIUS < 60].mean()
    assert found.porosity.low - 0.002 < truth < found.porosity.value - 0.03 < found.porosity.high


@given(seed=st.integers(0, 999), depth=st.integers(1, 7))
def test_pores_are_joined_across_blocks_as_in_one_piece(seed, depth):
    pores = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(14, 12, 12)), 0.8) > 0.15
    finder = PoreFinder(Placement(pores.shape, (2, 1, 1), (5, 0, 0), "mm"))
    for first in range(0, 14, depth):
        finder.add(pores[first : first + depth], np.ones_like(pores[first : first + depth]))
    found = finder.pores()
    labels, count = ndimage.label(pores)
    inner = np.pad(np.ones((12, 10, 10), bool), 1)
    expected = [
        (np.sum(own), *np.argwhere(own).mean(axis=0) * (2, 1, 1) + (5, 0, 0), (own & ~inner).any())
        for own in (labels == label for label in range(1, count + 1))
    ]
    rows = np.column_stack([found.n_voxels, found.places, found.is_open])
    np.testing.assert_allclose(sorted(rows.round(6).tolist()), sorted(np.round(expected, 6).tolist()), atol=1e-5)


def read_ply(path):
    head, body = path.read_bytes().split(b"end_header\n", 1)
    n_corners, n_faces = (int(line.split()[2]) for line in head.decode().splitlines() if line.startswith("element"))
    faces = np.array([face[1:] for face in struct.iter_unpack("<B3i", body[12 * n_corners :])])
    assert len(faces) == n_faces
    return np.frombuffer(body, "<f4", 3 * n_corners).reshape(-1, 3), faces


def test_a_surface_is_closed_faces_outward_and_lies_in_mm(tmp_path, monkeypatch):
    monkeypatch.setattr(surface, "_SLAB_VOXELS", 5 * 40**2)
    z, y, x = np.indices((30, 40, 40))
    outer, inner = (np.sqrt((z - 14) ** 2 + (y - 17) ** 2 + (x - 22) ** 2) - radius for radius in (12, 5))
    voxels = voxels_of(np.clip(0.5 - outer, 0, 1) * np.clip(0.5 + inner, 0, 1), origin=(100, 10, 1))
    for name in ("a.ply", "a.stl"):
        finish(surface.surface_job(finish(segment(voxels, threshold=0.5)), voxels, tmp_path / name, overwrite=False))
    corners, faces = read_ply(tmp_path / "a.ply")
    edges = {(a, b) for face in faces.tolist() for a, b in zip(face, face[1:] + face[:1], strict=True)}
    assert len(edges) == 3 * len(faces)
    assert all((b, a) in edges for a, b in edges)
    centred = corners[faces].astype(float) - (12, 18.5, 107)
    assert np.linalg.det(centred).sum() / 6 == pytest.approx(4 / 3 * np.pi * (6**3 - 2.5**3), rel=0.02)
    assert np.abs(centred.mean(axis=(0, 1))).max() < 0.02

    stl = (tmp_path / "a.stl").read_bytes()
    triangles = np.array([each[3:12] for each in struct.iter_unpack("<12fH", stl[84:])])
    assert struct.unpack("<I", stl[80:84]) == (len(faces),)
    np.testing.assert_array_equal(triangles.reshape(-1, 3, 3), corners[faces])


@pytest.mark.slow
def test_a_volume_goes_back_to_its_scan_and_says_so_when_that_is_gone(cli, tmp_path, rough_checks):
    balls = [(0, 0, 0, 0.7, 0.02), (0.25, 0.1, 0.1, 0.25, -0.02), (-0.25, -0.1, -0.15, 0.2, -0.02)]
    np.save(tmp_path / "a.npy", cone_integrals(balls=balls, noise=0.02, rays=2))
    options = ScanOptions(angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136, beam="cone")
    volume = reconstruct_volume(tmp_path / "a.npy", tmp_path / "a.zarr", options, Settings(alpha=0.01))
    status, text = cli("measure", volume.path, "--out", tmp_path / "m", "--mesh", tmp_path / "a.stl")
    found = json.loads((tmp_path / "m/measure.json").read_text())
    truth = 100 * (0.25**3 + 0.2**3) / 0.7**3
    assert (status, "matters most" in text, "alpha" in found["sources_points"]) == (0, True, True), text
    assert found["porosity_percent"]["low"] <= truth <= found["porosity_percent"]["high"]
    assert cli("measure", volume.path, "--out", tmp_path / "m")[0] == 2

    for change in (lambda path: np.save(path, cone_integrals(CONE)), lambda path: path.unlink()):
        change(tmp_path / "a.npy")
        alone = measure(volume)
        assert ("leaves out what alpha" in alone["warnings"][-1], "alpha" in alone["sources_points"]) == (True, False)
    assert alone["pores"]["equivalent_diameter_mm"][:2] == pytest.approx([6, 4.8], abs=0.3)


@pytest.mark.slow
def test_fewer_views_repeat_what_a_run_with_those_views_gives(cli, tmp_path):
    np.save(tmp_path / "a.npy", line_integrals(replace(PARALLEL, angles_deg=np.arange(60) * 3.0), ROCK, noise=0.02))
    scan = tmp_path / "a.npy", "--angles", "0:3", "--pitch", 0.5, "--offset", 0
    status, text = cli("fewer-views", *scan, "--out", tmp_path / "few")
    rows = list(csv.DictReader((tmp_path / "few/views.csv").open()))
    assert (status, [row["views"] for row in rows]) == (0, ["60", "30", "15"])
    assert text.strip().splitlines()[-1].startswith("If the exposure of each view stays the same")
    differences = [float(row["difference_percent"]) for row in rows]
    assert 0 == differences[0] < differences[1] < differences[2]
    assert all(float(row["porosity_low"]) - 0.3 < POROSITY < float(row["porosity_high"]) + 0.3 for row in rows)
    cli("run", *scan, "--views", 15, "--target", "auto", "--out", tmp_path / "run")
    assert json.loads((tmp_path / "run/run.json").read_text())["alpha"] == pytest.approx(float(rows[2]["alpha"]))


@pytest.mark.slow
def test_a_batch_adds_the_porosity_to_its_summary(cli, tmp_path):
    for name, discs in (("rock", ROCK), ("plain", ROCK[:1])):
        np.save(tmp_path / f"{name}.npy", line_integrals(discs=discs, noise=0.01))
    words = "batch", tmp_path / "rock.npy", tmp_path / "plain.npy", "--angles", "0:2", "--alpha", 0.02
    for more in (["--measure"], []):  # a later command keeps what was measured
        assert cli(*words, "--out", tmp_path / "out", *more)[0] == 0
        rock, plain = csv.DictReader((tmp_path / "out/summary.csv").open(encoding="utf-8-sig"))
        assert float(rock["porosity_low"]) < POROSITY < float(rock["porosity_high"])
        assert (plain["porosity_percent"], "two phases" in plain["porosity_message"]) == ("", True)
