"""What a release promised. Each folder here holds tiny simulated scans, and what that commit wrote for them."""

import csv
import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from support import distance

from napari_doublemodel import load_run, save_run

HERE = Path(__file__).parent
STACK = "stack.npy", "--angles", "0:7.5", "--pitch", 0.5, "--out", "half.zarr"
FIRST, SECOND, THIRD, FOURTH = "c8761b5", "0c7c4be", "d9524b0", "cfe6b2d"
each_release = pytest.mark.parametrize("release", [FIRST, SECOND, THIRD, FOURTH])
FAN = "--angles 0:10 --pitch 1 --source-origin 80 --source-detector 160"
ZOOM = "cone.npy --angles 0:12 --pitch 1 --source-origin 48 --source-detector 96 --beam cone --center 2,-1.5 --size 16"
SIDEWAYS = "cone.npy --angles 0:1.5 --axis horizontal --beam cone --source-origin 48 --source-detector 96 --pitch 1"


@pytest.fixture(autouse=True)
def saved(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / "saved"))


def record(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def lost(old, new):
    """The entries of a nested record that are gone or changed."""
    if not isinstance(old, dict):
        return [] if old == new else [f"{old} became {new}"]
    return [f"{key}: {each}" for key in old for each in lost(old[key], new.get(key, {}))]


@pytest.mark.parametrize(("release", "count"), [(FIRST, 17), (SECOND, 21), (THIRD, 21), (FOURTH, 24)])
def test_the_public_names_and_flags_are_kept(count):
    old, new = record("surface.json"), runpy.run_path(str(HERE / "surface.py"))["surface"]()
    assert len(old) == count
    # To ask for less breaks nothing: a flag that was required, or an argument that gets a default and keeps its place.
    asks_for_less = re.compile(r"required became|: (\d+): <class 'inspect._empty'> became \1: ")
    assert [each for each in lost(old, new) if not asks_for_less.search(each)] == []
    added = [kind for name in old for key, kind in new[name].items() if key not in old[name]]
    assert [kind for kind in added if kind == "required" or "_empty" in kind] == []


@pytest.mark.parametrize(
    ("release", "folder"),
    [
        (FIRST, "run"),
        (FIRST, "comparison"),
        *((release, folder) for release in (SECOND, THIRD, FOURTH) for folder in ("run", "run3d", "comparison")),
    ],
)
def test_a_run_opens_whole(release, folder):
    result = load_run(folder)
    save_run(result, "again")
    old = record(f"{folder}/run.json")
    del old["software"], old["format_version"]
    old.pop("files", None)
    assert lost(old, record("again/run.json")) == []
    for image in Path("again").glob("*.tif"):
        np.testing.assert_array_equal(tifffile.imread(image), tifffile.imread(Path(folder, image.name)))
    assert (result.region is not None) == ((release, folder) == (FIRST, "run"))


@pytest.mark.parametrize(
    ("release", "folder"),
    [(FIRST, "run"), *((release, folder) for release in (SECOND, THIRD, FOURTH) for folder in ("run", "run3d"))],
)
def test_a_run_repeats(cli, folder):
    assert cli("run", f"{folder}/run.json", "--out", "again")[0] == 0
    old, new = load_run(folder), load_run("again")
    assert (new.settings, new.theta_deg) == (old.settings, old.theta_deg)
    if old.settings.regularizer == "learned":  # it smoothed too much, and left specks
        assert distance(new.reconstruction, old.reconstruction) < 0.05
        return
    assert new.alpha == pytest.approx(old.alpha, rel=0.25 if old.settings.target == "auto" else 0.1)
    assert distance(new.reconstruction, old.reconstruction) < 0.01


@each_release
def test_a_comparison_repeats_and_is_replaced(cli):
    old = record("comparison/compare.json")
    shutil.copytree("comparison", "old")
    assert cli("compare", "comparison/run.json", "--out", "old", "--overwrite")[0] == 0
    new = record("old/compare.json")
    assert set(old) <= set(new)
    for rule, step in old["methods"].items():
        assert new["methods"][rule]["alpha"] == pytest.approx(step["alpha"], rel=0.2)


@pytest.mark.parametrize("release", [FIRST])
def test_a_geometry_gives_the_same_scan(cli):
    assert cli("run", "sinogram.npy", "--geometry", "geometry.json", "--alpha", 0.01, "--out", "again")[0] == 0
    old, new = load_run("run").scan, load_run("again").scan
    assert new.geometry == old.geometry
    np.testing.assert_array_equal(new.sinogram, old.sinogram)


@pytest.mark.parametrize("release", [FIRST])
def test_a_half_finished_volume_resumes(cli):
    before = zarr.open_group("half.zarr", mode="r")["0"][:]
    assert before.any(axis=(1, 2)).tolist() == [True] * 4 + [False] * 4
    assert cli("volume", *STACK, "--regularizer", "huber")[0] == 2
    status, printed = cli("volume", *STACK)
    assert (status, "4 were there already" in printed) == (0, True)
    after = zarr.open_group("half.zarr", mode="r")["0"][:]
    np.testing.assert_array_equal(after[:4], before[:4])
    assert distance(after, np.load("volume.npy")) < 0.01


@pytest.mark.parametrize("release", [SECOND])
def test_a_geometry_gives_the_same_slab(cli):
    assert (
        cli("run", "cone.npy", "--geometry", "geometry.json", "--mode", "3d", "--alpha", 0.04, "--out", "again")[0] == 0
    )
    old, new = load_run("run3d").scan, load_run("again").scan
    assert new.geometry.offset_px == pytest.approx(old.geometry.offset_px, abs=0.05)
    # Each view's air level has its own noise, of which there is to be no more than there was.
    ours, theirs = (each.slab.data for each in (new, old))
    assert distance(ours - (ours - theirs).mean(axis=(1, 2), keepdims=True), theirs) < 0.01
    assert np.std(ours[:, [0, -1]].mean(axis=(1, 2))) <= np.std(theirs[:, [0, -1]].mean(axis=(1, 2)))


@pytest.mark.parametrize("release", [THIRD, FOURTH])
def test_a_found_or_mirrored_geometry_gives_the_same_scan(cli, release):
    assert record("geometry.json")["format_version"] == {THIRD: 2, FOURTH: 3}[release]
    assert cli("run", "sinogram.npy", "--geometry", "geometry.json", "--alpha", 0.05, "--out", "again")[0] == 0
    old, new = load_run("comparison").scan, load_run("again").scan
    assert new.geometry == old.geometry
    np.testing.assert_array_equal(new.sinogram, old.sinogram)


@pytest.mark.parametrize(
    ("release", "command", "whole"),
    [
        (FOURTH, f"{ZOOM} --target auto --out half.zarr", "volume.npy"),
        (THIRD, f"{SIDEWAYS} --target auto --out half.zarr", "volume.npy"),
        (SECOND, "cone.npy --geometry geometry.json --target auto --out half.zarr", "volume.npy"),
        (
            SECOND,
            "stack.npy --angles 0:3.75 --pitch 0.5 --stripes --align --hardening auto --alpha 0.02 --out mended.zarr",
            "mended.npy",
        ),
    ],
)
def test_a_half_finished_volume_in_3d_or_with_remedies_resumes(cli, command, whole):
    before = zarr.open_group(command.split()[-1], mode="r")["0"][:]
    done = before.any(axis=(1, 2))
    assert 0 < done.sum() <= len(before) / 2
    assert cli("volume", *command.split(), "--regularizer", "huber")[0] == 2
    status, printed = cli("volume", *command.split())
    assert (status, f"{len(before) // 2} were there already" in printed) == (0, True)
    after = zarr.open_group(command.split()[-1], mode="r")["0"][:]
    np.testing.assert_array_equal(after[done], before[done])
    assert ("keeps its orientation" in printed) == ("horizontal" in command)
    assert distance(after, np.load(whole)) < 0.01


@pytest.mark.parametrize("release", [FOURTH])
def test_a_half_finished_batch_is_finished(cli):
    # The record names the folder that the scans were in.
    batch = record("batch/batch.json")
    for entry in batch["entries"]:
        entry["source"] = str(Path(Path(entry["source"]).name).absolute())
    Path("batch/batch.json").write_text(json.dumps(batch), encoding="utf-8")
    before = load_run("batch/second")
    words = "batch", "sinogram.npy", "second.npy", "third.npy", *FAN.split(), "--target", "auto", "--same-alpha"
    assert cli(*words, "--out", "batch", "--regularizer", "huber")[0] == 2
    assert cli(*words, "--out", "batch")[0] == 0
    with Path("batch/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["folder"] for row in rows] == ["sinogram", "second", "third"]
    assert [float(row["alpha"]) for row in rows] == pytest.approx([before.alpha] * 3, rel=0.01)
    assert distance(load_run("batch/second").reconstruction, before.reconstruction) < 0.001


@pytest.mark.parametrize("release", [FOURTH])
@pytest.mark.parametrize(
    ("out", "flags", "read"),
    [
        ("series", "--format dicom --water 0.02", lambda: pydicom.dcmread("series/slice_0000.dcm").pixel_array),
        ("slices", "--format tiff --bits 16", lambda: tifffile.imread("slices/slice_0000.tif")),
        ("slice.tif", "", lambda: tifffile.imread("slice.tif")),
        ("slice.nrrd", "--bits 16", lambda: Path("slice.nrrd").read_bytes().partition(b"\n\n")[2]),
    ],
)
def test_an_export_is_made_again_in_its_place_with_the_same_values(cli, out, flags, read):
    before = read()
    described = record(f"{out}/export.json") if Path(out).is_dir() else {}
    assert cli("export", "run", out, *flags.split(), "--overwrite")[0] == 0
    np.testing.assert_array_equal(read(), before)
    if described:
        del described["software"], described["files"]
        assert lost(described, record(f"{out}/export.json")) == []
