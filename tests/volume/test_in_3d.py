"""Cone beams and stacks in 3D, from exact projections of spheres."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import zarr
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize
from support import BALLS, CONE, cone_integrals, cone_truth, distance

import napari_doublemodel as dm
from napari_doublemodel import InputError, ScanOptions, Settings, VolumeOptions
from napari_doublemodel.algorithms import cutting as slabs
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.calibrate.contrast import bright_attenuation
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.twins import FINAL
from napari_doublemodel.preprocess.noise import typical_attenuation
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.solve.regularizers import REGULARIZERS, huber, learned
from napari_doublemodel.solve.specks import speck_heights
from napari_doublemodel.volume.store import Store

OPTIONS = ScanOptions(beam="cone", angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136)
FLAGS = "--beam", "cone", "--angles", "0:9", "--pitch", 1, "--source-origin", 68, "--source-detector", 136
pytestmark = pytest.mark.usefixtures("rough_checks")
FIXED, TRUTH = Settings(alpha=0.003), cone_truth()


@pytest.fixture(scope="module")
def views():
    return cone_integrals(noise=0.02, rays=2).astype(np.float32)


@pytest.fixture
def scan(tmp_path, views):
    np.save(tmp_path / "scan.npy", views)
    return tmp_path / "scan.npy"


@pytest.fixture
def thin(monkeypatch):
    """Slabs of 16 slices."""
    monkeypatch.setattr(slabs, "_MOST_CORE", 16)


def voxels(path, level=0):
    return zarr.open_group(path, mode="r")[str(level)][:]


def volume(scan, name="a.zarr", options=OPTIONS, settings=FIXED, **more):
    return dm.reconstruct_volume(scan, scan.parent / name, options, settings, **more)


def test_a_folder_of_counts_becomes_a_volume_with_only_the_distances_typed(cli, tmp_path):
    counts = 9000 * np.exp(-cone_integrals(replace(CONE, offset_px=-2.3), tilt_deg=2.5, rays=2))
    counts *= np.random.default_rng(1).uniform(0.9, 1.1, (40, 1, 1)) * np.linspace(0.9, 1, 48)[:, None]
    counts = np.random.default_rng(0).poisson(counts).astype(np.uint16)
    counts[:, 20, 30] = counts[3, 25] = 0
    (folder := tmp_path / "scan").mkdir()
    for number, view in enumerate(counts):
        tifffile.imwrite(folder / f"view_{number:03}.tif", view)
    status, printed = cli("volume", folder, *FLAGS[2:], "--target", "auto", "--out", tmp_path / "a.zarr")
    assert (status, "in 3D" in printed) == (0, True)
    record = Store(tmp_path / "a.zarr").record()
    assert record.preparation.tilt_deg == pytest.approx(2.5, abs=0.25)  # a tenth of a pixel at the top
    assert record.request["geometry"]["offset_px"] == pytest.approx(-2.3, abs=0.1)
    ours, fdk = voxels(tmp_path / "a.zarr"), voxels(tmp_path / "a.zarr/doublemodel/fdk.zarr")
    assert distance(ours, TRUTH) < min(0.13, distance(fdk, TRUTH))
    # Forty noisy views leave streaks in FDK's image. Its shapes and values must be right beneath them.
    assert distance(gaussian_filter(fdk, 2), gaussian_filter(TRUTH, 2)) < 0.08
    assert fdk[22:26, 20:28, 20:28].mean() == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("beam", ["cone", "parallel"])
@pytest.mark.slow
def test_slabs_agree_with_one_whole_solve(scan, monkeypatch, beam):
    if beam == "parallel":
        np.save(scan, cone_integrals(dm.Geometry(np.arange(40) * 4.5, 48, 0.5), noise=0.02))
    options = OPTIONS if beam == "cone" else ScanOptions(angles="0:4.5", pitch_mm=0.5, mode="3d")
    monkeypatch.setattr(slabs, "_LEAST_CORE", 48)
    whole = volume(scan, "whole.zarr", options, Settings(target="auto"))
    monkeypatch.setattr(slabs, "_LEAST_CORE", 12)
    monkeypatch.setattr(slabs, "_MOST_CORE", 12)
    parts = volume(scan, "parts.zarr", options, Settings(alpha=whole.alpha))
    assert [len(Store(each.path).record().choices.slabs) for each in (whole, parts)] == [1, 4]
    assert distance(voxels(parts.path), voxels(whole.path)) < 0.005
    assert max(distance(voxels(parts.path)[k], voxels(whole.path)[k]) for k in (11, 12, 23, 24, 35, 36)) < 0.01


@pytest.mark.slow
def test_a_run_is_the_volumes_slice_and_chooses_its_alpha(cli, scan, tmp_path):
    assert cli("run", scan, *FLAGS, "--mode", "3d", "--row", 38, "--out", tmp_path / "run")[0] == 0
    result = dm.load_run(tmp_path / "run")
    done = volume(scan, options=OPTIONS.replace(row=38), settings=Settings())
    assert (result.status, result.ssim) == ("converged", pytest.approx(0.95, abs=0.003))
    assert done.alpha == pytest.approx(result.alpha)
    assert distance(result.reconstruction, voxels(done.path)[38]) < 0.01
    flat = dm.choose_alpha(dm.open_scan(scan, OPTIONS.replace(row=38)))
    assert distance(result.reconstruction, TRUTH[38]) < 0.85 * distance(flat.reconstruction, TRUTH[38])
    assert cli("run", tmp_path / "run/run.json", "--out", tmp_path / "again")[0] == 0
    np.testing.assert_array_equal(dm.load_run(tmp_path / "again").reconstruction, result.reconstruction)


@pytest.mark.parametrize("regularizer", [name for name, each in REGULARIZERS.items() if not each.is_one_material])
def test_every_regularizer_reaches_its_minimiser(scan, regularizer):
    settings = Settings(
        size=16, regularizer=regularizer, alpha=0.01 if regularizer in ("tv", "huber", "learned") else 2
    )
    prepared = dm.open_scan(scan, OPTIONS.replace(mode="3d", views=20, row=30), settings)
    slab = prepared.slab
    projector, shape = make_projector("numba", prepared.geometry, slab.grid), slab.grid.shape
    knee = (
        1e-5 if regularizer == "tv" else huber.HUBER_DELTA * typical_attenuation(prepared.sinogram, prepared.geometry)
    )
    bright = bright_attenuation(prepared.sinogram, prepared.geometry)
    twins = IterativeTwins(prepared, settings)
    ours = finish(twins.measure(settings.alpha, FINAL)).image
    specks = speck_heights(twins._pair.solvers[0].image)  # their pull is no gradient, so it is held as it is

    def objective(flat):
        x = flat.reshape(shape)
        miss = projector.forward([x.astype(np.float32)])[0] - slab.data
        slopes = np.array([np.diff(x, axis=k, append=x.take([-1], k)) for k in range(3)])
        size = np.sqrt((slopes**2).sum(axis=0))
        penalty, flow = (
            np.where(size < knee, size**2 / (2 * knee), size - knee / 2).sum(),
            slopes / np.maximum(size, knee),
        )
        if regularizer == "tikhonov-gradient":
            penalty, flow = (size**2).sum(), 2 * slopes
        pull = -sum(np.diff(flow[k], axis=k, prepend=0) for k in range(3))
        if regularizer == "tikhonov":
            penalty, pull = (x**2).sum(), 2 * x
        if regularizer == "learned":
            penalty = bright * REGULARIZERS["learned"].maps().penalty(x / bright)
            bank = learned.bank_for(3)
            pull = bank.gradient((x / bright).astype(np.float32)) / bank.knees.mean()
            on_specks = learned._SPECK_PULL * specks / bright / bank.knees.mean()
            penalty, pull = penalty + (on_specks * x).sum(), pull + on_specks
        value = np.square(miss, dtype=float).sum() / 2 + settings.alpha * penalty
        return value, (projector.back([miss])[0] + settings.alpha * pull).ravel()

    bounds = [(0, None if inside else 0) for inside in np.repeat(slab.grid.solved_pixels(), shape[2])]
    options = {"maxiter": 1500, "ftol": 1e-12, "gtol": 1e-9}
    best = minimize(objective, np.zeros(len(bounds)), jac=True, bounds=bounds, method="L-BFGS-B", options=options).x
    expected = best.reshape(shape)[..., slab.shown - slab.grid.extent.slices.start]
    assert distance(ours, expected) < 0.01


@pytest.mark.parametrize(("angles", "tilt_deg"), [("0:9", 0), ("0:9", -6), ("20:5.2", 0), ("20:5.2", 2)])
@pytest.mark.slow
def test_offset_and_tilt_are_found_on_whole_turns_and_short_scans(scan, angles, tilt_deg):
    first, step = map(float, angles.split(":"))
    geometry = replace(CONE, angles_deg=first + step * np.arange(40), offset_px=1.7)
    np.save(scan, cone_integrals(geometry, central_row=20, tilt_deg=tilt_deg, noise=0.02, rays=2))
    options = OPTIONS.replace(angles=angles, mode="3d", central_row=20, row=31)
    found = dm.open_scan(scan, options)
    assert found.geometry.offset_px == pytest.approx(1.7, abs=0.15)
    assert found.origin["preparation"]["tilt_deg"] == pytest.approx(tilt_deg, abs=0.3 * bool(tilt_deg))
    assert distance(dm.choose_alpha(found, FIXED).reconstruction, TRUTH[31]) < 0.15


@pytest.mark.slow
def test_the_tilt_of_a_rod_is_found_and_mends_slices_too(scan):
    rod = [(x, y, z, r, v) for z in np.arange(-2, 2, 0.1) for x, y, r, v in ((0, 0, 0.6, 0.002), (0.3, 0.1, 0.2, 0.01))]
    geometry, options = (
        dm.Geometry(np.arange(45) * 4.0, 48, 0.5),
        ScanOptions(angles="0:4", pitch_mm=0.5, offset_px=0.0),
    )
    np.save(scan, cone_integrals(geometry, balls=rod, tilt_deg=4, noise=0.01))
    upright = cone_integrals(geometry, balls=rod)[:, 40]
    assert distance(dm.open_scan(scan, options.replace(row=40)).sinogram, upright) > 0.08
    assert distance(dm.open_scan(scan, options.replace(row=40, tilt_deg="auto")).sinogram, upright) < 0.03
    done = volume(scan, options=options.replace(tilt_deg=4.0), volume=VolumeOptions(rows="39:42"))
    assert distance(voxels(done.path)[1], cone_truth(balls=rod)[40]) < 0.15


@pytest.mark.slow
def test_a_coarse_grid_has_cubic_voxels_a_height_and_a_pyramid(scan):
    done = volume(scan, settings=FIXED.replace(size=32), volume=VolumeOptions(rows="6:45"))
    (image,) = zarr.open_group(done.path, mode="r").attrs["multiscales"]
    fine, coarse = ([each[each["type"]] for each in level["coordinateTransformations"]] for level in image["datasets"])
    # Slice 4 spans rows 6 to 7.5, so its middle is 6.25 rows of 0.5 mm from the middle of row 0.
    np.testing.assert_allclose([fine, coarse], [[[0.75] * 3, [3.125, 0.125, 0.125]], [[1.5] * 3, [3.5, 0.5, 0.5]]])
    assert distance(voxels(done.path), cone_truth(32, 32)[4:30]) < 0.1
    halved = voxels(done.path).reshape(13, 2, 16, 2, 16, 2).mean(axis=(1, 3, 5))
    np.testing.assert_allclose(voxels(done.path, 1), halved, atol=1e-7)
    result = dm.choose_alpha(dm.open_scan(scan, OPTIONS.replace(mode="3d", row=24)), FIXED.replace(size=32))
    assert distance(result.reconstruction, voxels(done.path)[12]) < 0.01


@pytest.mark.slow
def test_a_stop_and_a_damaged_slice_are_resumed_from(scan, thin, monkeypatch):
    expected, write, texts = voxels(volume(scan, "whole.zarr").path), Store.write, []

    def stop(text, fraction):
        texts.append(text)
        if "left" in text and not text.startswith("0 of"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(
            Store, "write", lambda store, *rest: time.sleep(0.02 * (rest[2].alpha is not None)) or write(store, *rest)
        )
        with pytest.raises(KeyboardInterrupt):
            volume(scan, on_progress=stop)
    store = Store(scan.parent / "a.zarr")
    assert 0 < len(store.marked()) < len(store.fdk.marked()) == 48
    (store.path / f"0/{min(store.marked())}/0/0").write_bytes(b"cut")
    with pytest.raises(InputError, match="these differ: tilt_deg"):
        volume(scan, options=OPTIONS.replace(tilt_deg=1.0))
    assert "there already" in volume(scan).message
    np.testing.assert_array_equal(voxels(store.path), expected)
    assert sorted(path.name for path in store.work.iterdir()) == ["alpha.csv", "fdk.zarr", "read", "slices"]


@pytest.mark.slow
def test_a_failed_slab_is_named_and_costs_no_other(cli, scan, views, thin, tmp_path):
    np.save(scan, np.where(np.arange(48)[:, None] > 41, np.nan, views))
    status, printed = cli("volume", scan, *FLAGS, "--alpha", 0.003, "--out", tmp_path / "a.zarr")
    assert (status, "16 rows from 32 to 47 failed" in printed, "Around row 44" in printed) == (3, True, True)
    assert Store(tmp_path / "a.zarr").marked() == set(range(32))


def test_a_cluster_makes_the_same_volume(scan, thin, views, distributed):
    np.savez(scan.with_suffix(".npz"), projections=views)
    expected = voxels(volume(scan, "local.zarr", settings=Settings()).path)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        where = VolumeOptions(scheduler=cluster.scheduler_address)
        for source in (scan, scan.with_suffix(".npz")):
            done = volume(source, f"{source.suffix}.zarr", settings=Settings(), volume=where)
            assert distance(voxels(done.path), expected) < 1e-4


def test_alpha_is_chosen_where_the_object_is(scan):
    np.save(scan, cone_integrals(balls=[(x, y, 0.55 + z / 3, r / 2, v) for x, y, z, r, v in BALLS], noise=0.03))
    assert 30 < dm.open_scan(scan, OPTIONS.replace(mode="3d")).origin["preparation"]["row"] < 44
    assert "almost only air" in dm.open_scan(scan, OPTIONS.replace(mode="3d", row=5)).warnings[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--backend", "astra"], "numba"),
        (["--mode", "3d", "--per-slice"], "Remove --per-slice"),
        (["--mode", "slices"], "--mode 3d"),
        (["--tilt", "40"], "--tilt"),
        (["--size", "8192"], "GB of memory"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_is_written(cli, scan, tmp_path, flags, words):
    status, printed = cli("volume", scan, *FLAGS, *flags, "--out", tmp_path / "a.zarr")
    assert (status, words in printed, (tmp_path / "a.zarr").exists()) == (2, True, False)


@pytest.mark.slow
def test_a_3d_run_is_format_2_and_a_single_sinogram_is_refused(cli, scan, views, tmp_path):
    assert cli("compare", scan, *FLAGS, "--mode", "3d", "--size", 24, "--out", tmp_path / "a")[0] == 0
    assert json.loads((tmp_path / "a/run.json").read_text())["format_version"] == 2
    np.save(scan, views[:, 24])
    assert "needs a stack" in cli("run", scan, *FLAGS, "--mode", "3d", "--out", tmp_path / "b")[1]
