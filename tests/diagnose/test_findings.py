"""Each trouble is named, by every command, and its remedy mends it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import binary_dilation, shift
from support import (
    BALLS,
    CONE,
    DISCS,
    FAN,
    PARALLEL,
    cone_integrals,
    cone_truth,
    distance,
    line_integrals,
    prepared,
    truth,
)

from napari_doublemodel import InputError, Scan, ScanOptions, Settings, choose_alpha, load_run, open_scan
from napari_doublemodel.scan.grid import disc, make_grid
from napari_doublemodel.solve.data_term import DataTerm
from napari_doublemodel.solve.fbp import fbp

FLAGS = "--angles", "0:2", "--pitch", 0.5
FAN_FLAGS = "--pitch", 1, "--source-origin", 80, "--source-detector", 160
CONE_FLAGS = "--beam", "cone", "--angles", "0:9", "--pitch", 1, "--source-origin", 68, "--source-detector", 136
CLEAN, TRUTH, FIELD = line_integrals(), truth(96), disc(96, 47)
METAL = (0.3, -0.25, 0.09, 2.0)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counted(line_integrals, photons=8000, gain=1.0):
    return np.random.default_rng(0).poisson(photons * gain * np.exp(-line_integrals)).astype(np.float32)


def gains(spread, columns=96):
    return 1 + spread * np.random.default_rng(1).standard_normal(columns)


def hardened(y):
    return (np.sqrt(1 + 4 * 0.3 * y) - 1) / 0.6


def with_zingers(counts):
    counts.ravel()[np.random.default_rng(2).choice(counts.size, counts.size // 900)] = 65535
    counts[7, ..., 0] = 65535
    return counts


def run(cli, data, *flags, out="a"):
    np.save("scan.npy", data)
    assert cli("run", "scan.npy", "--target", "auto", *flags, "--out", out)[0] == 0
    return tifffile.imread(f"{out}/reconstruction.tif"), json.loads(Path(out, "run.json").read_text())["findings"]


REMEDIED = {
    "axis-offset": (counted(CLEAN), (*FLAGS, "--offset", 1)),
    "rotation": (counted(line_integrals(FAN)), (*FAN_FLAGS, "--angles", "0:-4")),
    "rotation, typed": (counted(line_integrals(FAN)), (*FAN_FLAGS, "--angles", "0:4", "--reverse")),
    "angles, the last for the step": (counted(CLEAN), ("--pitch", 0.5, "--angles", "0:178")),
    "angles, in radians": (counted(CLEAN), ("--pitch", 0.5, "--angles", "0:0.034907", "--max-steps", 1)),
    "angles, a whole turn for a half": (counted(CLEAN), ("--pitch", 0.5, "--angles", "0:4")),
    "air-level": (CLEAN + 0.1, (*FLAGS, "--no-air")),
    "rings": (counted(CLEAN, gain=gains(0.02)), FLAGS),
    "rings, one wide": (counted(CLEAN, gain=1 - 0.1 * (abs(np.arange(96) - 60.5) < 3)), FLAGS),
    "zingers": (with_zingers(counted(CLEAN)), (*FLAGS, "--no-repair")),
    "cupping": (counted(hardened(2 * CLEAN), 10**5) ** 0.5, FLAGS),
    "misaligned-views": (
        np.array([shift(view, by) for view, by in zip(CLEAN, 50 * gains(0.02, 90) - 50, strict=True)]),
        (*FLAGS, "--offset", "auto"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REMEDIED)
def test_a_trouble_is_named_and_its_remedy_mends_it(cli, name):
    data, flags = REMEDIED[name]
    before, (finding,) = run(cli, data, *flags)
    assert finding["code"] == name.split(",")[0]
    assert finding["message"] in cli("info", "scan.npy", *flags)[1]
    after, left = run(cli, data, *flags, *finding["remedy"], out="b")
    assert [each for each in left if each["remedy"] or name != "zingers"] == []
    assert distance(after, TRUTH) < min(0.11, 0.85 * distance(before, TRUTH))
    assert "Remedy" not in cli("info", "scan.npy", *flags, *finding["remedy"])[1]
    assert cli("run", "b/run.json", "--out", "c")[0] == 0
    np.testing.assert_array_equal(load_run("c").reconstruction, after)


@pytest.mark.parametrize("steps", [60, 59])
@pytest.mark.parametrize(("geometry", "turn_deg", "flags"), [(FAN, 360, FAN_FLAGS), (PARALLEL, 180, ("--pitch", 0.5))])
def test_the_step_that_is_offered_knows_whether_the_last_view_repeats_the_first(cli, geometry, turn_deg, flags, steps):
    np.save("scan.npy", counted(line_integrals(replace(geometry, angles_deg=np.arange(60) * turn_deg / steps)), 10**5))
    assert f"--angles 0:{turn_deg / steps:.8g}" in cli("info", "scan.npy", *flags, "--angles", "0:1")[1]


def test_the_stripes_that_are_solved_for_are_not_called_unexplained():
    faint = -np.log(counted(0.2 * line_integrals(FAN), gain=gains(0.03)) / 8000)
    lengths = {"pitch_mm": 1, "source_origin_mm": 80, "source_detector_mm": 160}
    assert prepared(faint, FAN.angles_deg, **lengths, stripes=True).findings == ()


@given(
    st.booleans(),
    st.sampled_from([24, 60, 120]),
    st.sampled_from([300, 5000, 10**6]),
    st.integers(-12, 12),
    st.integers(0, 99),
)
def test_a_sound_scan_has_no_findings(fan, views, photons, offset_px, seed):
    random = np.random.default_rng(seed)
    discs = [DISCS[0], *((*random.uniform(-0.3, 0.3, 2), random.uniform(0.04, 0.2), 0.015) for _ in range(4))]
    geometry = replace(
        FAN if fan else PARALLEL, angles_deg=np.arange(views) * (360 if fan else 180) / views, offset_px=offset_px / 2
    )
    lengths = {name: getattr(geometry, name) for name in ("pitch_mm", "source_origin_mm", "source_detector_mm")}
    typed = {"offset_px": geometry.offset_px} if seed % 2 else {}
    data = counted(line_integrals(geometry, discs), photons)
    assert prepared(data, geometry.angles_deg, **lengths, **typed).findings == ()


HALF = replace(PARALLEL, angles_deg=np.arange(120) * 3.0, n_bins=60, offset_px=-18)
MENDED = {
    "zingers": (with_zingers(counted(CLEAN)), FLAGS),
    "air-level": (CLEAN + np.linspace(0.05, 0.2, 90)[:, None], FLAGS),
    "half-acquisition": (
        counted(line_integrals(replace(HALF, n_bins=96, offset_px=0))[:, 36:]),
        ("--angles", "0:3", "--pitch", 0.5),
    ),
}


@pytest.mark.parametrize("code", MENDED)
def test_some_troubles_are_mended_unasked(cli, code):
    image, findings = run(cli, MENDED[code][0], *MENDED[code][1])
    assert [(each["code"], each["remedy"]) for each in findings] == [(code, [])]
    assert distance(image, TRUTH) < 0.07
    scan = load_run("a").scan
    assert distance(fbp(scan.sinogram, scan.geometry, make_grid(scan.geometry))[FIELD], TRUTH[FIELD]) < 0.2


@pytest.mark.parametrize("as_counts", [False, True])
def test_a_wide_object_is_never_taken_for_air(cli, as_counts):
    discs = [(0.05, 0, 1.5, 0.02), *DISCS[1:]]
    wide = line_integrals(discs=discs, noise=0.005)
    image, findings = run(cli, 8000 * np.exp(-wide) if as_counts else wide, *FLAGS)
    assert [each["code"] for each in findings] == ["truncation"]
    assert "uncertain" in findings[0]["message"]
    assert (image.shape, image[0, 0]) == ((96, 96), 0)
    error = (image - truth(96, discs))[FIELD]
    assert (error.std() < 0.002, abs(error.mean()) < 0.005) == (True, True)


@pytest.mark.slow
def test_zero_counts_behind_metal_are_starved_and_weights_mend_them(cli):
    data = counted(line_integrals(discs=[*DISCS, METAL]), 1000)
    before, (finding,) = run(cli, data, *FLAGS)
    assert load_run("a").scan.origin["preparation"]["repaired_pixels"] == 0
    after, left = run(cli, data, *FLAGS, *finding["remedy"], out="b")
    outside = ~binary_dilation(truth(96, [METAL]) > 0, iterations=2)
    assert (finding["code"], left) == ("starved-rays", [])
    assert distance(after[outside], TRUTH[outside]) < min(0.2, 0.7 * distance(before[outside], TRUTH[outside]))


@given(st.booleans(), st.booleans(), st.sampled_from([(), (3,)]))
def test_the_data_term_is_the_weighted_misfit_at_the_best_offsets(weighted, striped, rows):
    random = np.random.default_rng(0)
    data, miss, other = (random.uniform(0, 5, (12, 9, *rows)).astype(np.float32) for _ in range(3))
    spreads = random.uniform(0.1, 2, data.shape[1:]).astype(np.float32)
    weights = DataTerm(data, weighted=weighted).apply(np.ones_like(data)) ** 2
    offsets = striped * (weights * miss).sum(axis=0) / (weights.sum(axis=0) + spreads**-2)
    term = DataTerm(data, weighted=weighted, spreads=spreads if striped else None)
    least = (weights * (miss - offsets) ** 2).sum() + ((offsets / spreads) ** 2).sum()
    assert (term.apply(miss.copy()) ** 2).sum() == pytest.approx(least, rel=1e-4)
    assert np.vdot(term.apply(miss.copy()), other) == pytest.approx(
        np.vdot(miss, term.transposed(other.copy())), rel=1e-4
    )


def test_a_tube_on_the_axis_is_no_ring_and_outlives_the_remedy(cli):
    discs = [*DISCS, (0, 0, 0.45, 0.03), (0, 0, 0.4, -0.03)]
    assert prepared(counted(line_integrals(discs=discs))).findings == ()
    image, _ = run(cli, counted(line_integrals(discs=discs), gain=gains(0.015)), *FLAGS, "--stripes")
    wall = truth(96, discs[-2:]) > 0.029
    assert (image - TRUTH)[wall].mean() == pytest.approx(0.03, rel=0.15)


def test_hardening_leaves_an_unhardened_scan_alone_and_finds_a_known_curve():
    plain = prepared(counted(2 * CLEAN), hardening="auto")
    np.testing.assert_array_equal(plain.sinogram, prepared(counted(2 * CLEAN)).sinogram)
    assert prepared(hardened(3 * CLEAN), hardening="auto").origin["preparation"]["hardening"] == pytest.approx(
        0.3, rel=0.15
    )
    assert distance(prepared(hardened(3 * CLEAN), hardening=0.3).sinogram, 3 * CLEAN) < 1e-5


@pytest.mark.slow
def test_an_outline_a_bound_and_hardening_rescue_a_short_arc(cli):
    discs = [(0.05, 0, 0.8, 0.04), (0.3, 0.2, 0.15, -0.04), (-0.3, -0.1, 0.2, -0.04)]
    data, flags = (
        hardened(line_integrals(replace(PARALLEL, angles_deg=np.arange(60.0)), discs, 0.002)),
        ("--angles", "0:1", "--pitch", 0.5, "--size", 48),
    )
    np.save("outline.npy", truth(48, discs[:1]) > 0.02)
    before, (finding,) = run(cli, data, *flags)
    assert (finding["code"], "--support" in finding["message"]) == ("short-arc", True)
    assert "--support" in cli("run", "scan.npy", *flags, "--hardening", "auto", "--out", "c")[1]
    after, _ = run(
        cli, data, *flags, "--support", "outline.npy", "--hardening", "auto", "--max-attenuation", "auto", out="b"
    )
    saved = load_run("b")
    assert saved.max_attenuation == pytest.approx(0.04, rel=0.1)
    assert (after.max() <= saved.max_attenuation * 1.0001, after[~np.load("outline.npy")].any()) == (True, False)
    assert distance(after, truth(48, discs)) < 0.5 * distance(before, truth(48, discs))
    assert saved.ssim > 0.8
    Path("outline.npy").unlink()
    assert cli("run", "b/run.json", "--out", "d")[0] == 0
    np.testing.assert_array_equal(load_run("d").reconstruction, after)
    with pytest.raises(InputError, match=r"support \(the sample's outline\) has shape"):
        choose_alpha(saved.scan, Settings(size=64))


def test_only_what_nothing_explains_is_unexplained():
    moved = np.vstack([CLEAN[:45], 0.6 * line_integrals(discs=[(0.03, -0.02, 0.8, 0.02)])[45:]])
    assert [each.code for each in prepared(moved, offset_px=0.0).findings] == ["unexplained"]
    result = choose_alpha(Scan(line_integrals(replace(PARALLEL, offset_px=3), noise=0.01), PARALLEL), Settings(size=32))
    assert [each.code for each in result.findings] == ["axis-offset"]
    assert result.findings[0].message in result.warnings


@pytest.mark.parametrize(
    ("code", "change", "flags"),
    [
        ("horizontal-axis", lambda views: np.rot90(views, -1, (1, 2)), ("--mode", "3d")),
        ("axis-tilt", lambda views: cone_integrals(tilt_deg=4, noise=0.01, rays=2), ("--mode", "3d", "--tilt", 0)),
        ("axis-offset", lambda views: views, ("--offset", 2)),
        ("rings", lambda views: counted(views, gain=gains(0.015, (48, 48))), ()),
    ],
)
@pytest.mark.usefixtures("rough_checks")
@pytest.mark.slow
def test_volumes_get_the_same_findings_and_remedies(cli, code, change, flags):
    np.save("scan.npy", change(cone_integrals(noise=0.01, rays=2)))
    errors, remedy = [], []
    for out in ("a.zarr", "b.zarr"):
        assert cli("volume", "scan.npy", *CONE_FLAGS, *flags, *remedy, "--target", "auto", "--out", out)[0] == 0
        group = zarr.open_group(out, mode="r")
        findings = group.attrs["doublemodel"]["findings"]
        assert [each["code"] for each in findings] == [code] * (not remedy)
        assert (f"({code})" in cli("info", "scan.npy", *CONE_FLAGS, *flags, *remedy)[1]) == (not remedy)
        remedy = remedy or findings[0]["remedy"]
        errors.append(distance(group["0"][:], cone_truth()))
    assert errors[1] < min(0.15, errors[0])


@pytest.mark.usefixtures("rough_checks")
@pytest.mark.slow
def test_half_acquisition_zingers_weights_and_a_support_work_in_3d(cli):
    np.save("scan.npy", with_zingers(counted(cone_integrals(rays=2))[..., 16:]))
    np.save("outline.npy", disc(48, 20))
    flags = "--weights", "counts", "--support", "outline.npy", "--max-attenuation", 0.05
    assert cli("volume", "scan.npy", *CONE_FLAGS, *flags, "--target", "auto", "--out", "a.zarr")[0] == 0
    group = zarr.open_group("a.zarr", mode="r")
    assert "half-acquisition" in [each["code"] for each in group.attrs["doublemodel"]["findings"]]
    assert distance(group["0"][:], cone_truth()) < 0.16
    assert (group["0"][:].max() <= 0.05001, group["0"][:, 0].any()) == (True, False)
    assert distance(zarr.open_group("a.zarr/doublemodel/fdk.zarr", mode="r")["0"][20:28], cone_truth()[20:28]) < 0.5


@pytest.mark.parametrize("mode", ["slices", "3d"])
@pytest.mark.usefixtures("rough_checks")
@pytest.mark.slow
def test_a_wide_object_becomes_a_volume_of_the_measured_field(cli, mode):
    balls, geometry = [(0, 0, 0, 1.5, 0.02), *BALLS[1:4]], replace(CONE, source_origin_mm=680, source_detector_mm=1360)
    np.save("scan.npy", cone_integrals(geometry, 16, balls, noise=0.003, rays=2))
    flags = *CONE_FLAGS, "--source-origin", 680, "--source-detector", 1360, "--mode", mode, "--alpha", 0.01
    assert "(truncation)" in cli("volume", "scan.npy", *flags, "--out", "a.zarr")[1]
    ours, inside = zarr.open_group("a.zarr", mode="r")["0"][:], disc(48, 23)
    assert distance(ours[:, inside], cone_truth(48, 16, balls)[:, inside]) < 0.2


def test_a_volume_that_misses_its_target_says_so_in_its_status(cli):
    np.save("scan.npy", np.stack([line_integrals(noise=0.03)] * 2, axis=1))
    assert (
        cli(
            "volume",
            "scan.npy",
            *FLAGS,
            "--size",
            32,
            "--regularizer",
            "tikhonov",
            "--target",
            0.9999999,
            "--out",
            "a.zarr",
        )[0]
        == 3
    )


def test_a_step_in_radians_is_read_as_such():
    np.save("scan.npy", CLEAN)
    scan = open_scan("scan.npy", ScanOptions(angles=f"0:{np.pi / 90}", angle_unit="rad"))
    assert scan.geometry.angles_deg == pytest.approx(PARALLEL.angles_deg)
