"""What a release promised. Each folder here holds tiny simulated scans, and what that commit wrote for them."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from support import distance

from napari_doublemodel import load_run, save_run

HERE = Path(__file__).parent
STACK = "stack.npy", "--angles", "0:7.5", "--pitch", 0.5, "--out", "half.zarr"


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "c8761b5", tmp_path / "saved"))


def record(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def lost(old, new):
    """The entries of a nested record that are gone or changed."""
    if not isinstance(old, dict):
        return [] if old == new else [f"{old} became {new}"]
    return [f"{key}: {each}" for key in old for each in lost(old[key], new.get(key, {}))]


def test_the_public_names_and_flags_are_kept():
    old, new = record("surface.json"), runpy.run_path(str(HERE / "surface.py"))["surface"]()
    assert len(old) == 12 + 5
    assert lost(old, new) == []
    added = [kind for name in old for key, kind in new[name].items() if key not in old[name]]
    assert [kind for kind in added if kind == "required" or "_empty" in kind] == []


@pytest.mark.parametrize("folder", ["run", "comparison"])
def test_a_run_opens_whole(folder):
    result = load_run(folder)
    save_run(result, "again")
    old = record(f"{folder}/run.json")
    del old["software"], old["format_version"]
    assert lost(old, record("again/run.json")) == []
    for image in Path("again").glob("*.tif"):
        np.testing.assert_array_equal(tifffile.imread(image), tifffile.imread(Path(folder, image.name)))
    assert (result.region is not None) == (folder == "run")


def test_a_run_repeats(cli):
    assert cli("run", "run/run.json", "--out", "again")[0] == 0
    old, new = load_run("run"), load_run("again")
    assert new.alpha == pytest.approx(old.alpha, rel=0.1)
    assert (new.settings, new.theta_deg) == (old.settings, old.theta_deg)
    assert distance(new.reconstruction, old.reconstruction) < 0.01


def test_a_comparison_repeats_and_is_replaced(cli):
    old = record("comparison/compare.json")
    shutil.copytree("comparison", "old")
    assert cli("compare", "comparison/run.json", "--out", "old", "--overwrite")[0] == 0
    new = record("old/compare.json")
    assert set(old) <= set(new)
    for rule, step in old["methods"].items():
        assert new["methods"][rule]["alpha"] == pytest.approx(step["alpha"], rel=0.2)


def test_a_geometry_gives_the_same_scan(cli):
    assert cli("run", "sinogram.npy", "--geometry", "geometry.json", "--alpha", 0.01, "--out", "again")[0] == 0
    old, new = load_run("run").scan, load_run("again").scan
    assert new.geometry == old.geometry
    np.testing.assert_array_equal(new.sinogram, old.sinogram)


def test_a_half_finished_volume_resumes(cli):
    before = zarr.open_group("half.zarr", mode="r")["0"][:]
    assert before.any(axis=(1, 2)).tolist() == [True] * 4 + [False] * 4
    assert cli("volume", *STACK, "--regularizer", "huber")[0] == 2
    status, printed = cli("volume", *STACK)
    assert (status, "4 were there already" in printed) == (0, True)
    after = zarr.open_group("half.zarr", mode="r")["0"][:]
    np.testing.assert_array_equal(after[:4], before[:4])
    assert distance(after, np.load("volume.npy")) < 0.01
