"""No output costs the user a file, and a flag means the same on a saved run as on its source."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import PARALLEL, distance, line_integrals

from napari_doublemodel import InputError, ScanOptions, Settings, choose_alpha, load_run, open_scan, save_run
from napari_doublemodel.export.write import export_result
from napari_doublemodel.save.geometry import save_geometry
from napari_doublemodel.save.run import write_steps

FLAGS = "--angles", "0:2", "--size", 32, "--alpha", 0.01
SINOGRAM = line_integrals(noise=0.02).astype(np.float32)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("scan.tif", SINOGRAM)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", ["run", "compare"])
@pytest.mark.parametrize("name", ["sinogram.tif", "twin.tif", "steps.csv", "run.json"])
@pytest.mark.parametrize("earlier", [False, True])
def test_a_users_file_with_one_of_our_names_is_never_replaced(cli, command, name, earlier):
    assert cli("run", "scan.tif", *FLAGS, "--out", "out")[0] == 0 if earlier else Path("out").mkdir() is None
    Path("out", name).write_text("{}")
    before = contents()
    status, printed = cli(command, "scan.tif", *FLAGS, "--out", "out", "--overwrite")
    assert (status, "never replaced" in printed, contents()) == (2, True, before)


def test_a_users_region_outlives_an_overwrite(cli):
    assert cli("run", "scan.tif", *FLAGS, "--out", "out")[0] == 0
    Path("out/region.tif").write_text("mine")
    assert cli("run", "scan.tif", *FLAGS, "--out", "out", "--overwrite")[0] == 0
    assert Path("out/region.tif").read_text() == "mine"


@pytest.mark.parametrize("way", ["itself", "symlink", "hard link", "linked folder"])
def test_a_source_is_never_replaced_though_we_wrote_it(cli, way):
    assert cli("run", "scan.tif", *FLAGS, "--out", "out")[0] == 0
    source = {"itself": "out/../out/sinogram.tif", "linked folder": "other/sinogram.tif"}.get(way, "link.tif")
    with suppress(OSError):
        (os.link if way == "hard link" else os.symlink)("out/sinogram.tif", "link.tif")
        Path("other").symlink_to("out", target_is_directory=True)
    if not Path(source).exists():
        pytest.skip("this system makes no symbolic links")
    before = contents()
    status, printed = cli("run", source, *FLAGS, "--views", 30, "--out", "out", "--overwrite")
    assert (status, "source of this result" in printed) == (2, True)
    with pytest.raises(InputError, match="source of this result"):
        save_run(
            choose_alpha(open_scan(source, ScanOptions(angles="0:2", views=9)), Settings(size=32)),
            "out",
            overwrite=True,
        )
    assert contents() == before


def test_a_run_repeats_in_place_unless_that_would_lose_views(cli):
    assert cli("run", "scan.tif", *FLAGS, "--out", "out")[0] == 0
    Path("scan.tif").unlink()
    assert cli("run", "out", "--alpha", 0.02, "--out", "out", "--overwrite")[0] == 0
    assert cli("run", "out", "--views", 30, "--out", "out", "--overwrite")[0] == 2
    assert len(load_run("out").scan.sinogram) == 90


@pytest.mark.parametrize("name", ["a.png", "a.pdf"])
@pytest.mark.slow
def test_only_our_own_figure_is_replaced(cli, name):
    flags = "run", "scan.tif", *FLAGS, "--out", "out", "--overwrite", "--figure", name
    assert [cli(*flags)[0] for _ in range(2)] == [0, 0]
    Path(name).write_text("mine")
    assert (cli(*flags)[0], Path(name).read_text()) == (2, "mine")


def test_exports_replace_only_their_own_kind(cli):
    np.save("stack.npy", np.stack([SINOGRAM] * 2, axis=1))
    assert cli("volume", "stack.npy", *FLAGS, "--out", "a.zarr")[0] == 0
    writers = {
        "a.tif": lambda path: export_result("a.zarr", path, overwrite=True),
        "a.json": lambda path: save_geometry(ScanOptions(pitch_mm=1), path),
        "a.csv": lambda path: write_steps([], path),
    }
    for name, write in writers.items():
        write(Path(name))
        write(Path(name))
        with pytest.raises(InputError, match="never replaced"):
            write(Path("scan.tif"))
    np.testing.assert_array_equal(tifffile.imread("scan.tif"), SINOGRAM)


@pytest.mark.parametrize("gone", [False, True])
@pytest.mark.parametrize(
    "flags",
    [("--pitch", 0.125), ("--pitch", 0.25), ("--offset", 12), ("--reverse",), ("--no-reverse",), ("--views", 30)],
)
def test_a_flag_means_the_same_on_a_saved_run(cli, flags, gone):
    np.save("wide.npy", line_integrals(replace(PARALLEL, n_bins=386, pitch_mm=0.125, offset_px=11), noise=0.02))
    first = "wide.npy", *FLAGS, "--pitch", 0.125, "--reverse"
    assert [cli("run", *first, *more, "--out", out)[0] for out, more in (("first", ()), ("fresh", flags))] == [0, 0]
    if gone:
        Path("wide.npy").unlink()
    assert cli("run", "first/run.json", *flags, "--out", "again")[0] == 0
    fresh, again = load_run("fresh"), load_run("again")
    assert distance(again.reconstruction, fresh.reconstruction) < 0.01
    assert again.scan.geometry == replace(fresh.scan.geometry, offset_px=again.scan.geometry.offset_px)


@pytest.mark.slow
def test_what_needs_the_source_is_redone_from_it_or_refused(cli):
    np.save("stack.npy", np.stack([SINOGRAM, 2 * SINOGRAM, 3 * SINOGRAM], axis=1))
    assert cli("run", "stack.npy", *FLAGS[:4], "--views", 30, "--out", "first")[0] == 0
    assert cli("run", "first", "--row", 2, "--views", 45, "--size", 96, "--out", "again")[0] == 0
    assert distance(load_run("again").scan.sinogram, 3 * SINOGRAM[::2]) < 1e-6
    assert f"alpha = {load_run('first').alpha:.3g}" in cli("volume", "first", "--out", "a.zarr")[1]
    np.save("stack.npy", np.stack([SINOGRAM[::-1, ::-1] ** 8] * 3, axis=1))
    assert "other data now" in cli("run", "first", "--row", 2, "--out", "third")[1]
    Path("stack.npy").unlink()
    status, printed = cli("run", "first", "--row", 2, "--out", "third")
    assert (status, "--row" in printed, "no longer there" in printed) == (2, True, True)


@pytest.mark.parametrize("length", [0, 6, 100, 2000])
def test_a_cut_image_of_a_run_is_one_plain_sentence(cli, length):
    assert cli("run", "scan.tif", *FLAGS, "--out", "out")[0] == 0
    Path("out/sinogram.tif").write_bytes(Path("out/sinogram.tif").read_bytes()[:length])
    status, printed = cli("run", "out", "--out", "again")
    assert (status, printed.count("\n"), "sinogram.tif is missing or damaged" in printed) == (2, 1, True)


def test_an_extra_key_in_a_step_is_passed_over(cli):
    assert cli("run", "scan.tif", *FLAGS, "--out", "out")[0] == 0
    record = json.loads(Path("out/run.json").read_text())
    record["steps"][0]["remark"] = "mine"
    Path("out/run.json").write_text(json.dumps(record))
    assert load_run("out").alpha == 0.01


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
@pytest.mark.slow
def test_sigterm_keeps_the_last_step():
    endless = "--controller paper --gain 1e-3 --max-steps 9999 --band 1e-4 --start-alpha 0.01 --size 32 --angles 0:2"
    command = [
        shutil.which("doublemodel", path=Path(sys.executable).parent),
        "run",
        "scan.tif",
        *endless.split(),
        "--out",
        "out",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        next(line for line in process.stderr if line.startswith("Step 2"))
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.stderr.read()
    assert (process.returncode, load_run("out").status) == (130, "stopped")
