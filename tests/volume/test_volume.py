import errno
import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from support import FAN, PARALLEL, distance, line_integrals, truth

from napari_doublemodel import InputError, ScanOptions, Settings, choose_alpha, open_scan
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.opening import open_raw
from napari_doublemodel.read.lazy import Hdf5Array
from napari_doublemodel.volume.events import Begun, Slices
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.reconstruct import fill_volume
from napari_doublemodel.volume.store import Store

GEOMETRY = replace(PARALLEL, angles_deg=np.arange(45) * 4.0, offset_px=2.0)
OPTIONS, SETTINGS = ScanOptions(angles="0:4", pitch_mm=0.5), Settings(size=48)
# The object misses the central rows, and the top one holds exact zeros.
GAINS = np.array([0, 1, 1.1, 1.2, 1.3, 0, 0, 0, 0, 0, 1.4, 1.5, 0, 0])


def make_stack(gains=GAINS):
    stack = line_integrals(GEOMETRY)[:, None] * gains[:, None]
    stack[:, 1:] += np.random.default_rng(0).normal(0, 0.035, stack[:, 1:].shape)
    return stack.astype(np.float32)


@pytest.fixture
def scan(tmp_path):
    np.save(tmp_path / "scan.npy", make_stack())
    return tmp_path / "scan.npy"


def job(scan, out="a.zarr", settings=SETTINGS, options=OPTIONS, **extent):
    return fill_volume(open_raw(scan, options), options, settings, VolumeOptions(**extent), scan.parent / out)


def voxels(volume):
    return zarr.open_group(volume.path, mode="r")["0"][:]


def test_a_volume_is_its_slices_and_empty_ones_disturb_nothing(scan):
    volume = finish(job(scan))
    record, images = Store(volume.path).record(), voxels(volume)
    assert (volume.failed, volume.warnings, record.status) == ({}, (), "complete")
    assert record.request["geometry"]["offset_px"] == pytest.approx(2, abs=0.3)
    assert all(GAINS[probe.row] for probe in record.probes)
    assert record.alpha == np.median([probe.alpha for probe in record.probes])
    assert distance(images, GAINS[:, None, None] * truth(48)) < 0.2
    one = open_scan(scan, OPTIONS.replace(row=3, offset_px=record.request["geometry"]["offset_px"]), SETTINGS)
    assert distance(images[3], choose_alpha(one, SETTINGS.replace(alpha=record.alpha)).reconstruction) < 0.005
    (image,) = zarr.open_group(volume.path, mode="r").attrs["multiscales"]
    assert [axis["unit"] for axis in image["axes"]] == ["millimeter"] * 3
    assert image["datasets"][0]["coordinateTransformations"][0] == {"type": "scale", "scale": [0.5, 1, 1]}


def test_a_choice_per_slice_from_the_command_line(cli, scan, tmp_path):
    flags = "--angles", "0:4", "--pitch", 0.5, "--size", 48, "--rows", "2:7", "--per-slice"
    assert cli("volume", scan, *flags, "--out", tmp_path / "a.zarr", "--tiff", tmp_path / "a.tif")[0] == 0
    store = Store(tmp_path / "a.zarr")
    assert [store.marker(k).ssim for k in range(5)] == [pytest.approx(0.95, abs=0.003)] * 3 + [None] * 2
    assert (store.work / "alpha.png").exists()
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), store.array()[:])


@pytest.mark.slow
def test_resuming_does_only_what_is_missing(scan):
    first = finish(job(scan))
    expected, store = voxels(first), Store(first.path)
    chunks = [store.path / f"0/{index}/0/0" for index in range(len(GAINS))]
    chunks[2].write_bytes(chunks[2].read_bytes()[:100])
    chunks[4].unlink()
    (store.work / "slices/10.json").unlink()
    stamps = [chunk.exists() and chunk.stat().st_mtime_ns for chunk in chunks]
    np.testing.assert_array_equal(voxels(finish(job(scan))), expected)
    assert [k for k, chunk in enumerate(chunks) if chunk.stat().st_mtime_ns != stamps[k]] == [2, 4, 10]


@pytest.mark.slow
def test_a_full_disk_and_a_stop_are_resumed_from(scan, monkeypatch):
    expected, write = voxels(finish(job(scan, "whole.zarr"))), Store.write

    def fill_up(store, index, *rest):
        if index == 3:
            raise OSError(28, "No space left on device")
        time.sleep(0.15)
        write(store, index, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", fill_up)
        running = job(scan)
        next(event for event in running if isinstance(event, Slices))
        running.close()
        assert len(Store(scan.parent / "a.zarr").marked()) < len(GAINS) - 1
        with pytest.raises(OSError, match="No space"):
            finish(job(scan))
    np.testing.assert_array_equal(voxels(finish(job(scan))), expected)


def test_other_settings_other_data_and_foreign_folders_are_refused(scan):
    finish(job(scan, rows="1:3"))
    with pytest.raises(InputError, match="these differ: regularizer"):
        finish(job(scan, rows="1:3", settings=SETTINGS.replace(regularizer="huber")))
    np.save(scan, 2 * make_stack())
    with pytest.raises(InputError, match="these differ: data"):
        finish(job(scan, rows="1:3"))
    with pytest.raises(InputError, match="not a volume"):
        finish(job(scan, out="."))
    with pytest.raises(InputError, match="within 0:14"):
        finish(job(scan, rows="3:99"))


def test_a_failed_slice_is_named_and_costs_no_other(cli, scan, tmp_path):
    stack = make_stack()
    stack[:, 2] = np.nan
    np.save(scan, stack)
    status, printed = cli("volume", scan, "--angles", "0:4", "--size", 48, "--out", tmp_path / "a.zarr")
    assert (status, "Row 2 failed" in printed) == (3, True)
    assert Store(tmp_path / "a.zarr").marked() == set(range(14)) - {2}


@pytest.mark.slow
def test_cone_rows_are_accepted_only_near_the_central_plane(scan):
    np.save(scan, np.repeat(line_integrals(FAN, noise=0.03)[:, None], 11, axis=1))
    fan = ScanOptions(angles="0:4", pitch_mm=1, source_origin_mm=80, source_detector_mm=160)
    with pytest.raises(InputError, match=r"cone angle of 1\.8°.*--mode 3d.*Use rows 3:8"):
        finish(job(scan, options=fan.replace(beam="cone", mode="slices")))
    assert distance(voxels(finish(job(scan, options=fan.replace(beam="cone"), rows="3:8")))[0], truth(48)) < 0.12
    assert len(voxels(finish(job(scan, "fans.zarr", options=fan)))) == 11


@pytest.mark.slow
def test_compressed_views_are_not_unpacked_for_every_slice(scan, monkeypatch):
    stack, path, views_read = make_stack(np.tile(GAINS, 3)), scan.with_suffix(".h5"), []
    np.save(scan, stack)
    with h5py.File(path, "w") as file:
        file.create_dataset("exchange/data", data=stack, chunks=(1, 42, 96), compression="gzip")
        file["exchange/theta"] = GEOMETRY.angles_deg
    read = Hdf5Array.__getitem__
    monkeypatch.setattr(Hdf5Array, "__getitem__", lambda *args: views_read.append(len(part := read(*args))) or part)
    np.testing.assert_array_equal(voxels(finish(job(path))), voxels(finish(job(scan, "plain.zarr"))))
    assert sum(views_read) < 3 * len(stack)


def test_a_real_cluster_survives_losing_a_worker(scan, tmp_path, distributed):
    np.save(scan, make_stack(np.tile(GAINS[:5], 16)))
    contact, dask = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    common = [
        "--scheduler-file",
        str(contact),
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen([*dask, *command, *common], cwd=tmp_path, stderr=subprocess.DEVNULL) for command in commands
    ]
    killed_at = []

    def kill_one(event):
        if isinstance(event, Slices) and event.finished and not killed_at:
            processes[1].kill()
            killed_at.append(len(event.finished))

    try:
        expected = voxels(finish(job(scan, "local.zarr")))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        volume = finish(job(scan, scheduler=address), kill_one)
        np.savez(scan.with_suffix(".npz"), projections=make_stack())
        in_memory = finish(job(scan.with_suffix(".npz"), "npz.zarr", scheduler=address))
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert killed_at[0] < 80
    np.testing.assert_array_equal(voxels(volume), expected)
    assert distance(voxels(in_memory), GAINS[:, None, None] * truth(48)) < 0.2


def test_a_folder_that_is_a_link_to_another_disk_is_written(scan, monkeypatch):
    disk = scan.parent / "disk"
    disk.mkdir()
    try:
        (scan.parent / "a.zarr").symlink_to(disk)
    except OSError:
        pytest.skip("this account may not make links")
    rename = Path.replace

    def within_a_disk(source, target):
        if source.resolve().is_relative_to(disk) != target.resolve().is_relative_to(disk):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", within_a_disk)
    assert voxels(finish(job(scan, rows="1:3", settings=SETTINGS.replace(alpha=0.1)))).any()


def test_of_two_runs_on_one_output_the_first_says_why_it_ends(scan):
    first, second = (job(scan, rows="1:3", settings=SETTINGS.replace(alpha=0.1)) for _ in range(2))
    next(event for event in first if isinstance(event, Begun))
    assert voxels(finish(second)).any()
    with pytest.raises(InputError, match="Another run"):
        finish(first)
