"""Scans and requests that would give a wrong result that looks right."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import (
    CONE,
    FAN,
    SMALL,
    cone_integrals,
    counts,
    distance,
    line_integrals,
    prepared,
    scan_of,
    truth,
)

from napari_doublemodel import Geometry, InputError, ScanOptions, Settings, choose_alpha, open_scan, reconstruct_volume
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.source.layout import Layout

CONE_OPTIONS = ScanOptions(angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136)


def codes(scan):
    return [finding.code for finding in scan.findings]


@pytest.mark.slow
@pytest.mark.parametrize(("climb", "mode"), [(0, None), (0.6, None), (-0.9, "3d")])
def test_a_helical_scan_is_named(climb, mode):
    beads = np.random.default_rng(0).uniform([-0.4, -0.4, -1, 0.1, 0.04], [0.4, 0.4, 1, 0.2, 0.06], (14, 5))
    views = [
        cone_integrals(replace(CONE, angles_deg=[angle, 1]), 32, beads + np.eye(5)[2] * climb * (angle / 360 - 0.5))[0]
        for angle in CONE.angles_deg
    ]
    noisy = np.random.default_rng(0).normal(views, 0.003)
    assert codes(open_scan(noisy, CONE_OPTIONS.replace(mode=mode))) == ["helical"] * bool(climb)


@pytest.mark.slow
def test_a_tall_object_in_a_wide_cone_on_a_short_scan_gets_no_finding():
    geometry = Geometry(np.arange(56) * 4.0, 64, 1.0, 52, 104)
    rod = [(0.02, 0, z, 0.75, 0.004) for z in np.arange(-2.4, 2.5, 0.2)]
    beads = np.random.default_rng(0).uniform([-0.4, -0.4, -0.6, 0.05, 0.01], [0.4, 0.4, 0.6, 0.1, 0.02], (6, 5))
    views = cone_integrals(geometry, 44, [*rod, *beads], noise=0.005)
    options = ScanOptions(angles="0:4", pitch_mm=1, source_origin_mm=52, source_detector_mm=104, mode="3d")
    assert codes(open_scan(views, options)) == []


@pytest.mark.parametrize("offset_px", [0, 3.5])
def test_a_signed_object_whose_parts_cancel(offset_px):
    discs = [(0.3, 0.1, 0.25, 0.02), (-0.25, -0.2, 0.25, -0.02)]
    geometry = Geometry(np.arange(40) * 4.5, 64, 0.8, offset_px=offset_px)
    scan = open_scan(line_integrals(geometry, discs, noise=0.02), ScanOptions(angles="0:4.5", pitch_mm=0.8))
    result = choose_alpha(scan, Settings(target="auto", nonnegative=False))
    assert (result.warnings, distance(result.reconstruction, truth(64, discs)) < 0.15) == ((), True)


@pytest.mark.parametrize("pixel_mm", [500, 0.0001])
@pytest.mark.parametrize("center", [None, (4, 2)])
def test_a_pixel_size_in_another_unit_is_refused_with_the_detectors(pixel_mm, center):
    with pytest.raises(InputError, match=r"own pixels are 0.5 mm.*pixel_size_mm"):
        choose_alpha(scan_of(FAN), Settings(size=16, pixel_size_mm=pixel_mm, center=center))


@pytest.mark.parametrize("regularizer", ["tv", pytest.param("learned", marks=pytest.mark.slow)])
def test_pixels_far_finer_than_the_detector_are_warned_of_and_stay_even(regularizer):
    scan = scan_of(Geometry(np.arange(40) * 4.5, 64, 0.8), noise=0.01)
    settings = Settings(target="auto", size=32, pixel_size_mm=0.05, center=(-6, 6), regularizer=regularizer)
    result = choose_alpha(scan, settings)
    assert any("16 times finer" in warning for warning in result.warnings)
    assert distance(result.reconstruction, np.full((32, 32), 0.02)) < 0.03


def test_a_correction_for_hardening_says_how_far_it_moved_the_values():
    plain, corrected = (prepared(line_integrals(), hardening=each) for each in (None, 0.5))
    before, after = (choose_alpha(each, SMALL.replace(alpha=0.01)).reconstruction.sum() for each in (plain, corrected))
    assert any(f"by {after / before - 1:.0%}" in note and "comparable" in note for note in corrected.notes)


@pytest.mark.slow
def test_a_volume_that_cannot_fit_is_refused_before_any_view_is_read(tmp_path, monkeypatch):
    monkeypatch.delattr(Layout, "read")
    views = np.broadcast_to(np.uint16(1), (1600, 2048, 2048))
    options = ScanOptions(angles="0:0.225", pitch_mm=0.2, source_origin_mm=300, source_detector_mm=760, beam="cone")
    with pytest.raises(InputError, match="GB of memory"):
        reconstruct_volume(views, tmp_path / "a.zarr", options.replace(transpose=False), Settings(size=2048))


@pytest.mark.parametrize(("beam", "is_warned"), [(None, True), ("fan", False)])
def test_an_array_with_a_wide_fan_may_be_a_cone(tmp_path, beam, is_warned):
    options = ScanOptions(angles="0:4", pitch_mm=1, source_origin_mm=80, source_detector_mm=160, beam=beam)
    done = reconstruct_volume(counts(FAN, rows=8), tmp_path / "a.zarr", options, Settings(size=24, alpha=0.1))
    assert any("--beam cone" in warning for warning in done.warnings) == is_warned


def test_the_projector_stays_exact_in_a_steep_cone():
    plane = Geometry(np.arange(6) * 31.0, 48, 2.0, 60, 120)
    geometry = ScanGeometry(plane, 120, 2.0, 59.5, cone=True)
    grid = geometry.slab_grid(make_grid(plane), range(120))
    x_mm, y_mm = grid.positions_mm()
    z_mm = np.array(grid.extent.slices) - 59.5
    blob = np.exp(-((x_mm**2 + y_mm**2)[..., None] + (z_mm - 45) ** 2) / 18).astype(np.float32)
    u_mm, v_mm = np.arange(48)[:, None] - 23.5, np.array(grid.extent.rows) - 59.5
    squared_miss = 60**2 + 45**2 - (60**2 + 45 * v_mm) ** 2 / (60**2 + u_mm**2 + v_mm**2)
    (views,) = make_projector("numba", plane, grid).forward([blob])
    assert distance(views, np.broadcast_to(np.sqrt(18 * np.pi) * np.exp(-squared_miss / 18), views.shape)) < 0.02


SCANNERS = {
    "p.xtekct": "Name=p;SrcToObject=80;SrcToDetector=160;DetectorPixelSizeX=1;Projections=90;AngularStep=4",
    "p.log": "Filename Prefix=p_;Number of Files=90;Rotation Step (deg)=4;Camera Pixel Size (um)=1000;"
    "Object to Source (mm)=80;Camera to Source (mm)=160",
}


def scanner_folder(folder, name, line):
    for number, view in enumerate(counts(FAN, rows=2), 1):
        tifffile.imwrite(folder / f"p_{number:04}.tif", view)
    Path(folder, name).write_text(f"{SCANNERS[name]};{line}".replace(";", "\n"))
    return folder


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("p.log", "Camera X/Y Ratio=1.003"),
        *(("p.xtekct", f"{key}=0.5") for key in ("CoefX2", "Scattering", "RegionStartX")),
    ],
)
def test_a_key_that_is_ignored_is_named(tmp_path, name, line):
    assert any(line in note for note in open_scan(scanner_folder(tmp_path, name, line)).notes)


def test_laminography_is_refused(tmp_path):
    with pytest.raises(InputError, match="laminography"):
        open_scan(scanner_folder(tmp_path, "p.xtekct", "ObjectTilt=30"))
