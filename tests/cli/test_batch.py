import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import PARALLEL, counts, line_integrals

from napari_doublemodel import load_run
from napari_doublemodel.batch.report import as_text

FLAGS = "--angles", "0:2", "--pitch", 0.5, "--size", 32, "--target", "auto", "--out", "out"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("other").mkdir()
    np.save("=a.npy", line_integrals(noise=0.02))
    np.save("other/=A.npy", line_integrals(replace(PARALLEL, offset_px=3), noise=0.06))
    Path("broken.npy").write_text("no array")


def summary():
    with Path("out/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_broken_scan_is_named_the_others_go_on_and_a_repeat_does_only_what_is_missing(cli):
    words = "batch", "=a.npy", "broken.npy", "other/*.npy", *FLAGS
    status, printed = cli(*words)
    rows = summary()
    assert (status, "broken.npy: failed" in printed) == (3, True)
    assert [(row["scan"], row["status"]) for row in rows] == [
        ("'=a.npy", "converged"),
        ("broken.npy", "failed"),
        ("'=A.npy", "converged"),
    ]
    first, last = load_run("out/=a"), load_run("out/=A-2")
    assert (first.scan.geometry.offset_px, last.scan.geometry.offset_px) == pytest.approx((0, 3), abs=0.3)
    assert (float(rows[2]["alpha"]), float(rows[2]["similarity"])) == (last.alpha, last.ssim)
    with Image.open("out/contact-sheet.png") as sheet:
        assert np.asarray(sheet.convert("L")).std() > 50

    written = Path("out/=a/run.json").stat().st_mtime_ns
    np.save("broken.npy", line_integrals(noise=0.02))
    assert (cli(*words)[0], Path("out/=a/run.json").stat().st_mtime_ns) == (0, written)
    assert "these differ: alpha" in cli(*words, "--alpha", 1)[1]
    Path("out/summary.csv").write_text("my own notes")
    assert (cli(*words, "--overwrite")[0], Path("out/summary.csv").read_text()) == (2, "my own notes")


def test_a_series_of_frames_shares_the_alpha_and_the_grid_of_the_first_good_scan(cli):
    np.save("series.npy", np.stack([counts(rows=2), counts(rows=2, air=300)]))
    assert cli("batch", "broken.npy", "=a.npy", "series.npy", *FLAGS, "--same-alpha")[0] == 3
    runs = [load_run(f"out/{name}") for name in ("=a", "series-frame-000", "series-frame-001")]
    assert len({(run.alpha, run.pixel_size_mm, run.reconstruction.shape) for run in runs}) == 1
    assert summary()[3]["scan"] == "series.npy frame 1"


def test_volumes(cli):
    np.save("stack.npy", counts(rows=2))
    assert cli("batch", "stack.npy", "=a.npy", *FLAGS, "--volume", "--alpha", 0.03)[0] == 3
    done, failed = summary()
    assert (done["folder"], done["status"], "single sinogram" in failed["message"]) == (
        "stack.zarr",
        "fixed alpha",
        True,
    )


@pytest.mark.parametrize("name", ["001", "1e5", "3-4", "-x", "@a", "TRUE", "mar1"])
def test_a_name_stays_text_in_a_spreadsheet(name):
    assert (as_text(name), as_text(f"walnut {name}")) == (f"'{name}", f"walnut {name}")


def test_a_batch_on_a_cluster(cli, distributed):
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        words = "batch", "=a.npy", "broken.npy", "other/=A.npy", *FLAGS, "--same-alpha"
        assert cli(*words, "--scheduler", cluster.scheduler_address)[0] == 3
    first, broken, last = summary()
    assert (first["alpha"], broken["status"]) == (last["alpha"], "failed")
