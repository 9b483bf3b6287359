"""Volumes by filtered back-projection and in one pass, from exact projections of spheres."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import zarr
from scipy.ndimage import maximum_filter, minimum_filter
from support import CONE, cone_integrals, cone_truth, distance, hand_of, helix_views

import napari_doublemodel as dm
from napari_doublemodel import InputError, ScanOptions, Settings, VolumeOptions
from napari_doublemodel.algorithms import patch, streaming
from napari_doublemodel.solve import fdk
from napari_doublemodel.volume.store import Store

pytestmark = pytest.mark.usefixtures("rough_checks")
DENSE = replace(CONE, angles_deg=np.arange(90) * 4.0)
LENGTHS = {"beam": "cone", "pitch_mm": 1, "source_origin_mm": 68, "source_detector_mm": 136}
OPTIONS = ScanOptions(**LENGTHS, angles="0:4", offset_px=0, tilt_deg=0, values="line-integrals")
FLAGS = "--beam", "cone", "--angles", "0:4", "--pitch", 1, "--source-origin", 68, "--source-detector", 136
FBP, ONE_PASS = Settings(algorithm="fbp"), Settings(algorithm="one-pass", alpha=0.05)
TRUTH = cone_truth()


@pytest.fixture(scope="module")
def views():
    return cone_integrals(DENSE, noise=0.04, rays=2).astype(np.float32)


@pytest.fixture
def scan(tmp_path, views):
    np.save(tmp_path / "scan.npy", views)
    return tmp_path / "scan.npy"


@pytest.fixture
def thin(monkeypatch):
    monkeypatch.setattr(streaming, "_DEEPEST", 32)


@pytest.fixture
def make(tmp_path):
    def made(source, settings=FBP, options=OPTIONS, **extent):
        out = tmp_path / f"{len(list(tmp_path.iterdir()))}.zarr"
        return voxels(dm.reconstruct_volume(source, out, options, settings, VolumeOptions(**extent)).path)

    return made


def voxels(path, level=0):
    return zarr.open_group(path, mode="r")[str(level)][:]


def error_in_even_parts(volume, truth):
    """In matter, away from its edges, as a share of its attenuation."""
    even = (maximum_filter(truth, 3) - minimum_filter(truth, 3) < 1e-6) & (truth > 0)
    return distance(volume[even], truth[even])


UNEVEN = np.sort(np.arange(120) * 3.0 + np.random.default_rng(0).uniform(0, 2.5, 120))


@pytest.mark.parametrize(
    ("geometry", "simulated", "typed"),
    [
        (DENSE, {}, {}),
        (replace(DENSE, angles_deg=np.arange(70) * 3.0), {}, {}),
        (replace(DENSE, angles_deg=100 - np.arange(70) * 3.0), {}, {}),
        (replace(DENSE, angles_deg=UNEVEN), {}, {}),
        (replace(DENSE, offset_px=2.4), {"tilt_deg": 3.0}, {"offset_px": 2.4, "tilt_deg": 3.0}),
        (DENSE, {"central_row": 15.0}, {"central_row": 15.0}),
        (replace(DENSE, source_origin_mm=None, source_detector_mm=None, pitch_mm=0.5), {}, {"mode": "3d"}),
        (replace(DENSE, source_origin_mm=None, source_detector_mm=None, pitch_mm=0.5), {}, {"mode": "slices"}),
    ],
    ids=["full", "short", "backward", "uneven", "tilted", "source above", "parallel", "slices"],
)
def test_fbp_gives_the_spheres(make, tmp_path, geometry, simulated, typed):
    np.savetxt(tmp_path / "angles.txt", geometry.angles_deg)
    lengths = LENGTHS if geometry.beam == "fan" else {"pitch_mm": 0.5}
    given = {"angles": str(tmp_path / "angles.txt"), "offset_px": 0, "tilt_deg": 0, "reverse": False} | typed
    volume = make(cone_integrals(geometry, rays=2, **simulated), options=ScanOptions(**lengths, **given))
    assert error_in_even_parts(volume, TRUTH) < 0.05
    assert distance(volume, TRUTH) < 0.17


@pytest.mark.slow
def test_a_short_scan_of_a_cone_is_nearly_as_even_as_a_full_one(make, monkeypatch):
    views = cone_integrals(replace(CONE, angles_deg=np.arange(120) * 3.0), rays=2)
    options = OPTIONS.replace(angles="0:3", reverse=False)
    full, short = (make(each, options=options) for each in (views, views[:70]))
    monkeypatch.setattr(fdk, "inverse_source_distance", lambda _: 0.0)  # only the usual weights
    assert distance(short, full) < 0.7 * distance(make(views[:70], options=options), full)


@pytest.mark.parametrize(("columns", "offset_px"), [(slice(18, None), -9.0), (slice(None, 30), 9.0)])
def test_fbp_gives_the_spheres_from_a_half_fan(make, columns, offset_px):
    views = cone_integrals(DENSE, rays=2)[..., columns]
    volume = make(views, FBP.replace(size=48, pixel_size_mm=0.5), OPTIONS.replace(offset_px=offset_px))
    assert error_in_even_parts(volume, TRUTH) < 0.05


def test_an_object_that_is_wider_than_the_detector_gets_no_bright_rim(make):
    wide = [(0, 0, 0, 0.75, 0.02), (0.2, 0.1, 0, 0.15, 0.02)]
    volume = make(cone_integrals(DENSE, balls=wide)[..., 9:-9], options=OPTIONS.replace(air=False))
    y, x = np.indices((30, 30)) - 14.5
    rim = (np.hypot(y, x) > 12) & (np.hypot(y, x) < 14)
    assert volume[24][rim].mean() == pytest.approx(0.02, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [FBP, ONE_PASS], ids=["fbp", "one-pass"])
def test_a_zoom_is_a_part_of_the_whole_and_a_horizontal_axis_changes_nothing(make, views, settings):
    whole = make(views, settings)
    zoom = make(views, settings.replace(size=20, pixel_size_mm=0.5, center="3,-2"))
    assert distance(zoom[:, 2:-2, 2:-2], whole[:, 12:28, 22:38]) < 0.03
    lying = make(views.swapaxes(1, 2), settings, OPTIONS.replace(axis="horizontal"))
    turned = (np.flip(lying, axes) for axes in ((), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2)))
    assert min(distance(each, whole) for each in turned) < 0.01


def test_fbp_keeps_the_hand(make):
    options = ScanOptions(**LENGTHS | {"pitch_mm": 2}, angles="0:15", transpose=False)
    assert (
        hand_of(make(helix_views(), options=options)),
        hand_of(make(helix_views(), options=options.replace(mirror=True))),
    ) == ("right", "left")


@pytest.mark.slow
def test_the_filters_trade_noise_for_sharpness(make, views):
    errors = [
        error_in_even_parts(make(views, FBP.replace(filter=each)), TRUTH) for each in ("ramp", "shepp-logan", "hann")
    ]
    assert errors[0] > 1.1 * errors[1] > 1.3 * errors[2]


@pytest.mark.slow
def test_a_slice_of_the_volume_is_what_a_run_gives_with_all_the_corrections(make, views):
    options = OPTIONS.replace(mode="3d", stripes=True, hardening=0.1, tilt_deg=1.0, slant_deg=2.0, skip_views="7")
    for settings, most in ((FBP, 0.02), (ONE_PASS, 0.03)):
        result = dm.choose_alpha(dm.open_scan(views, options.replace(row=30), settings), settings)
        assert distance(make(views, settings, options)[30], result.reconstruction) < most


@pytest.mark.parametrize(
    "regularizer",
    [
        "tv",
        "tikhonov",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("huber", "tikhonov-gradient", "learned")),
    ],
)
def test_one_pass_comes_near_the_iterative_volume_at_the_same_alpha(make, views, regularizer):
    settings = Settings(regularizer=regularizer, alpha=12.0 if "tikhonov" in regularizer else 0.05)
    iterative = make(views, settings, rows="20:28")
    plain, one_pass = (make(views, each, rows="20:28") for each in (FBP, settings.replace(algorithm="one-pass")))
    assert distance(one_pass, iterative) < min(0.08, 0.6 * distance(plain, iterative))


@pytest.mark.slow
def test_slabs_leave_no_seams(make, views, request):
    wholes = [make(views, each) for each in (FBP, ONE_PASS)]
    request.getfixturevalue("thin")
    for settings, whole in zip((FBP, ONE_PASS), wholes, strict=True):
        assert np.linalg.norm(make(views, settings) - whole, axis=(1, 2)).max() < 0.012 * np.linalg.norm(whole[24])


@pytest.mark.slow
def test_the_full_size_takes_one_pass_and_auto_beats_every_filter(cli, scan, make, views, monkeypatch):
    monkeypatch.setattr("napari_doublemodel.scan.grid.DEFAULT_GRID_PX", 24)
    status, printed = cli("volume", scan, *FLAGS, "--size", "full", "--target", "auto", "--out", scan.parent / "a.zarr")
    assert (status, "48 of 48 slices are finished, in one pass" in printed) == (0, True)
    best_fbp = min(distance(make(views, FBP.replace(filter=each, size="full")), TRUTH) for each in ("ramp", "hann"))
    volume = voxels(scan.parent / "a.zarr")
    assert distance(volume, TRUTH) < 0.8 * best_fbp
    np.testing.assert_allclose(
        voxels(scan.parent / "a.zarr", 1), volume.reshape(24, 2, 24, 2, 24, 2).mean((1, 3, 5)), atol=1e-7
    )
    assert json.loads((scan.parent / "a.zarr/.zattrs").read_bytes())["doublemodel"]["format_version"] == 5
    assert cli("export", scan.parent / "a.zarr", scan.parent / "a.tif")[0] == 0
    np.testing.assert_array_equal(tifffile.imread(scan.parent / "a.tif"), volume)


@pytest.mark.parametrize("mode", ["3d", "slices"])
def test_a_large_grid_gets_its_alpha_on_a_patch(views, tmp_path, monkeypatch, mode):
    asked = OPTIONS.replace(mode=mode), ONE_PASS.replace(alpha=None, target="auto"), VolumeOptions(rows="23:25")
    on_whole = dm.reconstruct_volume(views, tmp_path / "a.zarr", *asked).alpha
    monkeypatch.setattr(patch, "_LARGEST_WHOLE_PX", 40)
    monkeypatch.setattr(patch, "PATCH_PX", 28)
    on_patch = dm.reconstruct_volume(views, tmp_path / "b.zarr", *asked).alpha
    assert on_patch != on_whole
    assert on_patch == pytest.approx(on_whole, rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [FBP, ONE_PASS], ids=["fbp", "one-pass"])
def test_a_full_disk_is_resumed_from_and_another_algorithm_is_refused(scan, make, thin, monkeypatch, settings):
    write, out = Store.write, scan.parent / "a.zarr"

    def fill_up(store, index, *rest):
        if index == 40:
            raise OSError(28, "No space left on device")
        write(store, index, *rest)

    with monkeypatch.context() as full_disk:
        full_disk.setattr(Store, "write", fill_up)
        with pytest.raises(OSError, match="No space"):
            dm.reconstruct_volume(scan, out, OPTIONS, settings)
    with pytest.raises(InputError, match="these differ: algorithm"):
        dm.reconstruct_volume(scan, out, OPTIONS, settings.replace(algorithm="iterative"))
    assert "were there already" in dm.reconstruct_volume(scan, out, OPTIONS, settings).message
    np.testing.assert_array_equal(voxels(out), make(scan, settings))


def test_a_dead_row_costs_only_its_own_slice(tmp_path):
    stack = cone_integrals(replace(DENSE, source_origin_mm=None, source_detector_mm=None)).astype(np.float32)
    stack[:, 13] = np.nan
    done = dm.reconstruct_volume(stack, tmp_path / "a.zarr", ScanOptions(angles="0:4"), FBP)
    assert (list(done.failed), len(Store(done.path).marked())) == ([13], 47)


@pytest.mark.slow
def test_a_cluster_makes_the_same_volume(scan, make, thin):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    settings = ONE_PASS.replace(alpha=None, target="auto")
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        assert distance(make(scan, settings, scheduler=cluster.scheduler_address), make(scan, settings)) < 1e-4


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_views(tmp_path, views, monkeypatch, make):
    monkeypatch.setattr(fdk, "_BATCH_BYTES", 1e6)
    peaks = []
    began = streaming.Streaming.run

    def measured(*arguments):
        tracemalloc.start()
        made = list(began(*arguments))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return made

    monkeypatch.setattr(streaming.Streaming, "run", measured)
    for n_views in (360, 360, 1440):  # the first may compile
        np.save(tmp_path / "many.npy", np.repeat(views, n_views // 90, axis=0))
        make(tmp_path / "many.npy", options=OPTIONS.replace(angles=f"0:{360 / n_views}"))
    assert peaks[2] - peaks[1] < 0.25 * 1440 * views[0].nbytes


@pytest.mark.slow
def test_a_dry_run_says_what_it_would_take_and_writes_nothing(cli, scan):
    out = scan.parent / "new/a.zarr"
    for words in (
        ("volume", scan, "--out", out),
        ("volume", scan, "--size", "full"),
        ("batch", scan, "--volume", "--algorithm", "fbp", "--out", out.parent),
    ):
        status, printed = cli(*words, *FLAGS, "--dry-run")
        assert status == 0
        assert all(each in printed for each in ("48 x 48 x 48 voxels", "roughly", "of memory", "of disk"))
    status, printed = cli("batch", scan, scan.parent / "absent.npy", *FLAGS, "--dry-run")
    assert (status, "48 x 48 x 1 voxels" in printed, "does not exist" in printed) == (3, True, True)
    assert list(scan.parent.iterdir()) == [scan]
    assert cli("volume", scan, *FLAGS)[0] == 2


@pytest.mark.slow
def test_a_batch_of_full_size_keeps_its_algorithm_with_a_shared_alpha(cli, scan, views):
    np.save(scan.parent / "other.npy", views)
    for name, flags in (("one-pass", ("--size", "full")), ("fbp", ("--algorithm", "fbp"))):
        out = scan.parent / name
        words = "batch", scan, scan.parent / "other.npy", *FLAGS, *flags, "--volume", "--same-alpha", "--rows", "20:28"
        assert cli(*words, "--out", out)[0] == 0
        first, second = (Store(path) for path in out.glob("*.zarr"))
        assert first.record().request["algorithm"] == second.record().request["algorithm"] == name
        assert distance(first.array()[:], second.array()[:]) < 1e-4


def test_what_does_not_suit_is_said(tmp_path, views):
    few = dm.reconstruct_volume(
        views, tmp_path / "a.zarr", OPTIONS.replace(views=15), ONE_PASS.replace(weights="counts")
    )
    assert any("15 views are too few" in each and "--algorithm iterative" in each for each in few.warnings)
    assert any("weights were not used" in each for each in few.warnings)
    with pytest.raises(InputError, match="Only the iterative"):
        dm.reconstruct_volume(views, tmp_path / "b.zarr", OPTIONS, FBP, VolumeOptions(per_slice=True))
    with pytest.raises(InputError, match="no centre"):
        Settings(size="full", center="1,1")


@pytest.mark.slow
def test_the_advice_for_few_views_helps(make, views):
    options, settings = OPTIONS.replace(views=15), Settings(target="auto")
    one_pass, iterative = (make(views, settings.replace(algorithm=each), options) for each in ("one-pass", "iterative"))
    assert distance(iterative, TRUTH) < 0.9 * distance(one_pass, TRUTH)
