"""A volume belongs to the data that it was begun with, every view of them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from support import counts

from napari_doublemodel.volume import checksums

pytestmark = pytest.mark.usefixtures("rough_checks")
VIEWS = np.random.default_rng(0).poisson(counts(rows=6)).astype(np.uint16)


def write(kind, views):
    if kind == "folder":
        Path("folder").mkdir(exist_ok=True)
        for number, view in enumerate(views):
            tifffile.imwrite(f"folder/p_{number:04}.tif", view)
    elif kind == "linked.h5":
        with h5py.File("frames.h5", "w") as file:
            file["data"] = views
        if not Path(kind).exists():
            with h5py.File(kind, "w") as file:
                file["exchange/data"] = h5py.ExternalLink("frames.h5", "data")
    else:
        (np.save if kind == "a.npy" else np.savez)(kind, views)


@pytest.mark.parametrize(
    ("kind", "mode"), [("folder", "3d"), ("a.npy", "slices"), ("linked.h5", "slices"), ("a.npz", "slices")]
)
@pytest.mark.slow
def test_one_changed_pixel_is_noticed_and_a_mere_copy_is_not(cli, tmp_path, monkeypatch, kind, mode):
    monkeypatch.chdir(tmp_path)
    command = "volume", kind, "--angles", "0:2", "--size", 24, "--alpha", 0.01, "--mode", mode, "--out", "a.zarr"
    write(kind, VIEWS)
    assert cli(*command)[0] == 0
    changed = VIEWS.copy()
    changed[11, 2, 40] += 1
    write(kind, changed)
    status, printed = cli(*command)
    assert (status, "view 11 changed" in printed) == (2, True)
    write(kind, VIEWS)
    Path("a.zarr/doublemodel/slices/0.json").unlink()
    assert cli(*command)[0] == 0
    if kind != "a.npz":  # which is in memory anyway
        monkeypatch.delattr(checksums, "_recorded")
        assert cli(*command)[0] == 0


def test_a_changed_flat_is_noticed(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "volume", "folder", "--angles", "0:2", "--size", 24, "--alpha", 0.01, "--out", "a.zarr"
    write("folder", VIEWS)
    tifffile.imwrite("folder/flat.tif", np.full((6, 96), 20000, np.uint16))
    tifffile.imwrite("other.tif", np.full((6, 96), 20100, np.uint16))
    assert cli(*command)[0] == 0
    Path("other.tif").replace("folder/flat.tif")
    status, printed = cli(*command)
    assert (status, "references" in printed) == (2, True)


def test_a_bad_view_that_is_mended_is_noticed(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "volume", "folder", "--angles", "0:2", "--size", 24, "--alpha", 0.01, "--out", "a.zarr"
    write("folder", VIEWS * (np.arange(90) != 11)[:, None, None])
    assert "bad-views" in cli(*command)[1]
    write("folder", VIEWS)
    assert "view 11 changed" in cli(*command)[1]
