"""A repeated batch does again all that has changed, and nothing else."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.io import savemat
from support import FAN, PARALLEL, counts, distance, line_integrals

from napari_doublemodel import InputError, ScanOptions, Settings, VolumeOptions, load_run
from napari_doublemodel.batch import record
from napari_doublemodel.batch.run import Batch, batch_job
from napari_doublemodel.volume.store import Store

GRID = "--size", 32, "--out", "out"
FIXED = "--angles", "0:2", "--alpha", 0.03, *GRID
SHARED = "--angles", "0:2", "--target", "auto", "--same-alpha", "--out", "out"
SINOGRAM = line_integrals(noise=0.02)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", SINOGRAM)
    np.save("b.npy", line_integrals(noise=0.02, seed=1))


def rows():
    with Path("out/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def nikon(factor):
    if not Path("s").exists():
        Path("s").mkdir()
        for number, view in enumerate(counts(FAN, rows=2), 1):
            tifffile.imwrite(f"s/s_{number:04}.tif", view)
    keys = f"Name=s SrcToObject={80 / factor} SrcToDetector=160 DetectorPixelSizeX=1 Projections=90 AngularStep=4"
    Path("s/s.xtekct").write_text(keys.replace(" ", "\n"))


def flats(factor):
    if not Path("s.npy").exists():
        np.save("s.npy", counts(rows=1)[:, 0])
    np.save("flat.npy", np.full((1, 96), 20000 * factor))


INPUTS = {
    "s.mat --angles 0:2": lambda factor: savemat("s.mat", {"sinogram": SINOGRAM * factor}),
    "s.npz --angles 0:2": lambda factor: np.savez("s.npz", SINOGRAM * factor),
    "s.csv --angles 0:2": lambda factor: np.savetxt("s.csv", SINOGRAM * factor, delimiter=","),
    "a.npy --angles angles.txt": lambda factor: np.savetxt("angles.txt", np.arange(90) * 2 + 60 * factor),
    "a.npy --angles 0:2 --support m.npy": lambda factor: np.save("m.npy", np.tri(32, k=int(20 * factor) - 20)),
    "s.npy --angles 0:2 --flats flat.npy --no-air": flats,
    "s": nikon,
}


@pytest.mark.parametrize("words", INPUTS)
@pytest.mark.slow
def test_a_change_to_anything_that_was_read_is_noticed(cli, words):
    command = "batch", *words.split(), "--alpha", 0.03, *GRID
    INPUTS[words](1)
    assert cli(*command)[0] == 0
    folder = Path("out", rows()[0]["folder"])
    first, written = load_run(folder), (folder / "run.json").stat().st_mtime_ns
    assert (cli(*command)[0], (folder / "run.json").stat().st_mtime_ns) == (0, written)
    INPUTS[words](1.5)
    assert cli(*command)[0] == 0
    assert distance(load_run(folder).reconstruction, first.reconstruction) > 0.02


@pytest.mark.slow
def test_the_others_follow_a_replaced_first_scan_and_are_warned_of(cli):
    assert "Warning" not in cli("batch", "a.npy", "b.npy", *SHARED)[1]
    before = float(rows()[1]["alpha"])
    np.save("a.npy", line_integrals(noise=0.2))
    status, printed = cli("batch", "b.npy", "a.npy", *SHARED)
    first, second = rows()
    assert float(first["alpha"]) == load_run("out/b").alpha > 3 * before
    assert (status, "far too large" in printed, "far too large" in second["message"]) == (0, True, True)


@pytest.mark.slow
def test_a_scan_that_the_shared_grid_crops_is_warned_of(cli):
    np.save("wide.npy", line_integrals(replace(PARALLEL, n_bins=192), noise=0.02))
    assert "cuts off a part" in cli("batch", "a.npy", "wide.npy", *SHARED)[1]


def test_a_second_batch_into_the_same_folder_is_refused(cli):
    job = batch_job(Batch([Path("a.npy")], Path("out"), ScanOptions(angles="0:2"), Settings(alpha=1), VolumeOptions()))
    next(job)
    status, printed = cli("batch", "b.npy", *FIXED)
    assert (status, "Another batch" in printed) == (2, True)
    job.close()
    assert cli("batch", "b.npy", *FIXED)[0] == 0
    assert [path.name for path in Path("out").glob(".*")] == []


@pytest.mark.slow
def test_the_summary_is_of_the_results_on_disk(cli):
    cli("batch", "a.npy", "b.npy", *FIXED)
    cli("batch", "a.npy", *FIXED, "--overwrite")
    assert [row["status"] for row in rows()] == ["fixed alpha"] * 2
    cli("run", "out/b", "--alpha", 0.5, "--out", "out/b", "--overwrite")
    cli("batch", "a.npy", "b.npy", *FIXED)
    assert [row["alpha"] for row in rows()] == ["0.03", "0.5"]
    cli("batch", "a.npy", *FIXED, "--alpha", 0.1, "--overwrite")
    assert [("other settings" in row["message"], row["alpha"]) for row in rows()] == [(False, "0.1"), (True, "0.5")]
    cli("batch", "a.npy", "b.npy", *FIXED, "--alpha", 0.1)
    assert [row["alpha"] for row in rows()] == ["0.1", "0.1"]


def test_volumes_are_replaced_only_when_asked_and_never_with_the_users_files(cli):
    np.savez("s.npz", counts(rows=2))
    words = "batch", "s.npz", "--volume", *FIXED
    cli(*words)
    np.savez("s.npz", counts(rows=2, air=500))
    assert [(status, "--overwrite" in printed) for status, printed in [cli(*words)]] == [(3, True)]
    assert cli(*words, "--alpha", 0.2, "--overwrite")[0] == 0
    assert (Store(Path("out/s.zarr")).record().alpha, rows()[0]["alpha"]) == (0.2, "0.2")
    Path("out/s.zarr/labels").mkdir()
    assert (cli(*words, "--overwrite")[0], Path("out/s.zarr/labels").exists()) == (3, True)


@pytest.mark.parametrize("cut_at", range(1, 8))
@pytest.mark.slow
def test_a_full_disk_at_any_write_of_the_record_is_recovered_from(cli, monkeypatch, cut_at):
    cli("batch", "a.npy", *FIXED)
    write, calls = record.rewrite_json, iter(range(1, 100))

    def until_full(*arguments):
        if next(calls) >= cut_at:
            raise OSError(28, "No space left on device")
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(record, "rewrite_json", until_full)
        assert cli("batch", "a.npy", "b.npy", *FIXED)[0] == 2
    assert cli("batch", "a.npy", "b.npy", *FIXED)[0] == 0
    assert len(rows()) == 2


def test_files_that_the_record_missed_are_known_by_their_content(cli):
    cli("batch", "a.npy", *FIXED)
    Path("out/batch.json").write_text(json.dumps(json.loads(Path("out/batch.json").read_text()) | {"files": {}}))
    assert cli("batch", "a.npy", "b.npy", *FIXED)[0] == 0


@pytest.mark.parametrize("out", ["results", "."])
def test_a_wildcard_does_not_take_the_results_for_scans(cli, out):
    assert [cli("batch", "*", *FIXED, "--out", out)[0] for _ in range(2)] == [0, 0]
    assert len(json.loads(Path(out, "batch.json").read_text())["entries"]) == 2


@pytest.mark.slow
def test_the_lock_of_a_killed_batch_is_free(cli):
    hold = "from napari_doublemodel.batch.record import *\nwith only_batch_in(Path('out')): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="Another batch"), record.only_batch_in(Path("out")):
            pass
        other.kill()
    assert cli("batch", "a.npy", *FIXED)[0] == 0
