"""What other systems do to files, imitated so that it is tested everywhere."""

import errno
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import line_integrals

from napari_doublemodel import InputError, load_run, save_run
from napari_doublemodel.cli import app
from napari_doublemodel.save import atomic
from napari_doublemodel.volume.store import Store

FLAGS = "--angles", "0:2", "--pitch", 0.5, "--size", 32
RUN = "run", "scan.npy", *FLAGS, "--out", "out", "--overwrite", "--alpha"
VOLUME = "volume", "stack.npy", *FLAGS, "--alpha", 0.01, "--out", "a.zarr"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(atomic, "_PAUSES_S", (0.001,) * 3)
    np.save("scan.npy", sinogram := line_integrals(noise=0.02))
    np.save("stack.npy", np.stack([sinogram] * 4, axis=1))


@pytest.fixture
def held(monkeypatch):
    """Files that are open elsewhere, each with the number of refusals that are left. Windows itself needs no help."""
    left = {}

    def guarded(call):
        def guard(*paths, **more):
            for path in (Path(each).absolute() for each in paths):
                if left.get(path, 0) > 0 and path.exists():
                    left[path] -= 1
                    raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return call(*paths, **more)

        return guard

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return lambda name, refusals=np.inf: left.update({Path(name).absolute(): refusals})


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.mark.parametrize("name", ["steps.csv", "run.json", "twin.tif"])
def test_an_open_file_leaves_the_whole_old_run_and_the_new_one_beside_it(cli, held, name):
    assert cli(*RUN, 0.01)[0] == 0
    before = contents("out")
    held(f"out/{name}")
    status, printed = cli(*RUN, 0.02)
    assert (status, f"{name} is open in another program" in printed, "out-2" in printed) == (2, True, True)
    with pytest.raises(InputError, match=name):
        save_run(new := load_run("out-2"), "out", overwrite=True)
    assert (contents("out"), new.alpha) == (before, 0.02)
    held(f"out/{name}", 2)  # as a virus scanner holds it
    assert (cli(*RUN, 0.02)[0], load_run("out").alpha, set(contents("out"))) == (0, 0.02, set(before))


def test_a_file_that_is_really_open_never_mixes_two_runs(cli):
    assert cli(*RUN, 0.01)[0] == 0
    with Path("out/steps.csv").open():
        status, _ = cli(*RUN, 0.02)
    assert (status, load_run("out").alpha) == ((2, 0.01) if sys.platform == "win32" else (0, 0.02))
    assert cli(*RUN, 0.03)[0] == 0


def test_readers_of_a_volume_cost_it_nothing(cli, held):
    assert cli(*VOLUME)[0] == 0
    Path("a.zarr/doublemodel/slices/2.json").unlink()
    held("a.zarr/.zattrs")
    held("a.zarr/doublemodel/alpha.csv")
    status, printed = cli(*VOLUME, "--tiff", "a.tif")
    assert (status, "alpha.csv is open" in printed, Store(Path("a.zarr")).record().status) == (0, True, "complete")
    assert tifffile.imread("a.tif").any(axis=(1, 2)).all()


def test_what_file_managers_and_sync_tools_leave_is_passed_over(cli):
    Path("a.zarr").mkdir()
    for name in (".DS_Store", "Thumbs.db"):
        Path("a.zarr", name).write_bytes(b"\0")
    assert cli(*VOLUME)[0] == 0
    Path("a.zarr/doublemodel/slices/3.json").rename("a.zarr/doublemodel/slices/3 2.json")
    for name in ("slices/._1.json", "slices/1 (conflicted copy).json", "read/0-16-0-4 2.npy"):
        Path("a.zarr/doublemodel", name).write_bytes(b"")
    os.utime("stack.npy", (1e9, 1e9))
    status, printed = cli(*VOLUME)
    assert (status, "3 were there already" in printed) == (0, True)


@pytest.mark.parametrize("command", ["run", "volume"])
@pytest.mark.parametrize("cause", ["can be written to", "too long"])
def test_an_output_that_cannot_be_written_is_refused_before_the_work(cli, monkeypatch, command, cause):
    out, plain = Path("x" * (230 - len(str(Path.cwd())) if cause == "too long" else 3), "out"), Path.open

    def refusing(path, mode="r", *rest, **more):
        if cause == "too long" and len(str(path.absolute())) >= 260:
            raise FileNotFoundError(errno.ENOENT, "The system cannot find the path specified")
        if cause != "too long" and "w" in mode:
            raise PermissionError(errno.EACCES, "Access is denied")
        return plain(path, mode, *rest, **more)

    monkeypatch.setattr(Path, "open", refusing)
    status, printed = cli(command, "stack.npy", *FLAGS, "--out", out)
    assert (status, cause in printed, "\n" in printed.strip(), out.parent.exists()) == (2, True, False, False)


def test_brackets_in_a_name_are_no_wildcard(cli, monkeypatch):
    from napari_doublemodel.cli import commands

    np.save("scan1.npy", np.zeros((9, 9)))
    Path("scan.npy").rename("scan[1].npy")
    asked, plain = [], commands.app
    monkeypatch.setattr(commands, "app", lambda *words, **more: asked.append(more) or plain(*words, **more))
    assert "(90, 96)" in cli("info", "scan[1].npy")[1]
    assert asked[0]["windows_expand_args"] is False


def test_a_large_export_has_imagejs_own_layout(cli, monkeypatch):
    monkeypatch.setattr("napari_doublemodel.export.tiff.MOST_LISTED_BYTES", 100)
    assert cli(*VOLUME, "--tiff", "a.tif")[0] == 0
    with tifffile.TiffFile("a.tif") as file:
        assert (file.is_bigtiff, len(file.pages), file.imagej_metadata["images"]) == (False, 1, 4)
        voxels = np.fromfile("a.tif", f"{file.byteorder}f4", 4 * 32 * 32, offset=file.pages.first.dataoffsets[0])
    np.testing.assert_array_equal(voxels, Store(Path("a.zarr")).array()[:].ravel())


def test_the_windowed_launcher_needs_no_console(monkeypatch):
    shown = []
    monkeypatch.setattr(app, "_show", shown.append)
    monkeypatch.setattr("napari_doublemodel.cli.actions.gui", lambda *_: print("starting") or load_run("absent.json"))
    for name, value in {"argv": ["doublemodel-gui"], "stdout": None, "stderr": None}.items():
        monkeypatch.setattr(sys, name, value)
    with pytest.raises(SystemExit, match="2"):
        app.windowed()
    assert "absent.json" in shown[0]
