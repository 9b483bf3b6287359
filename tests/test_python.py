"""The package as a user of a notebook meets it."""

import gc
import inspect
import io
import pickle
import re
import sys
import tempfile
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest
from PIL import Image
from support import FAN, PARALLEL, counts, distance, line_integrals, scan_of, truth

import napari_doublemodel as dm
from napari_doublemodel import InputError, ScanOptions, Settings, VolumeOptions

QUICK = Settings(size=32, alpha=0.05)
ANGLES_DEG = np.array(PARALLEL.angles_deg)


def test_arrays_mean_what_their_files_do_and_such_a_run_repeats(cli, tmp_path):
    gain = np.random.default_rng(0).uniform(0.8, 1.2, (5, 96))
    arrays = {
        "angles": ANGLES_DEG,
        "flats": np.stack([19000 * gain, 21000 * gain]) + 100,
        "darks": np.full((5, 96), 100),
        "support": truth(32) > 0,
    }
    for name, array in {**arrays, "scan": counts() * gain + 100}.items():
        np.save(tmp_path / f"{name}.npy", array)
    files = {name: tmp_path / f"{name}.npy" for name in arrays}
    from_arrays, from_files = (
        dm.open_scan(tmp_path / "scan.npy", ScanOptions(pitch_mm=0.5, **given), QUICK) for given in (arrays, files)
    )
    np.testing.assert_allclose(from_arrays.sinogram, from_files.sinogram, atol=1e-6)
    np.testing.assert_array_equal(from_arrays.support, arrays["support"])

    result = dm.choose_alpha(from_arrays, QUICK)
    dm.save_run(result, tmp_path / "run")
    assert cli("run", tmp_path / "run", "--views", 45, "--out", tmp_path / "fewer")[0] == 0
    fewer = dm.load_run(tmp_path / "fewer")
    assert fewer.scan.geometry.shape[0] == 45
    assert distance(fewer.reconstruction, result.reconstruction) < 0.1


def test_a_changed_array_is_another_option():
    angles = ANGLES_DEG.copy()
    first = ScanOptions(angles=angles)
    assert first == ScanOptions(angles=list(angles))
    angles[3] += 1
    assert ScanOptions(angles=angles) != first
    np.testing.assert_array_equal(np.load(first.angles), ANGLES_DEG)


@pytest.mark.parametrize(
    ("model", "name", "value", "text"),
    [
        (ScanOptions, "skip_views", [51, 7, 50], "7,50:52"),
        (ScanOptions, "skip_views", np.arange(9) > 6, "7:9"),
        (ScanOptions, "skip_views", range(0, 6, 2), "0,2,4"),
        (ScanOptions, "skip_views", [], None),
        (ScanOptions, "columns", slice(5, None), "5:"),
        (ScanOptions, "darks", np.uint16(100), "100.0"),
        (VolumeOptions, "rows", range(3, 8), "3:8"),
        (VolumeOptions, "rows", (np.int64(3), 8), "3:8"),
        (Settings, "center", np.array([2.5, -4]), "2.5,-4"),
    ],
)
def test_a_python_value_is_the_same_as_its_text(model, name, value, text):
    assert model(**{name: value}) == model(**{name: text})


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: ScanOptions(pitch_mm=-1), InputError, "pitch_mm"),
        (lambda: ScanOptions(angles=np.zeros((3, 3))), InputError, r"angles.*\[view\]"),
        (lambda: ScanOptions(views=[1, 2]), TypeError, "skip_views"),
        (lambda: ScanOptions(flats={}), InputError, "flats"),
        (lambda: VolumeOptions(rows=slice(0, 9, 2)), InputError, "rows.*step"),
        (lambda: Settings(size="full", center=(1, 2)), InputError, "size='full'"),
        (lambda: dm.open_scan(line_integrals()), InputError, "angles"),
        (lambda: dm.choose_alpha(line_integrals()), TypeError, "open_scan"),
        (lambda: dm.choose_alpha(scan_of(), {"size": 32}), TypeError, "settings must be Settings"),
        (lambda: dm.open_scan(scan_of()), TypeError, "a path or an array"),
        (lambda: dm.reconstruct_volume(counts(), ScanOptions()), TypeError, "out must be a path"),
        (lambda: dm.measure(truth()), TypeError, "a Result"),
        (lambda: dm.Scan(line_integrals(), ANGLES_DEG), TypeError, "Geometry"),
        (lambda: dm.project(np.ones((4, 5)), FAN), InputError, "square"),
        (lambda: dm.fbp(scan_of(), filter="sharp"), InputError, "ramp, shepp-logan, hann"),
        (lambda: dm.open_sample("nut"), InputError, "walnut"),
    ],
)
def test_an_error_says_what_to_pass_and_names_no_flag(call, kind, words):
    with pytest.raises(kind, match=words) as raised:
        call()
    assert "--" not in str(raised.value)


def test_the_command_line_keeps_its_flags(cli, tmp_path):
    np.save(tmp_path / "scan.npy", line_integrals())
    assert "(--pitch)" in cli("info", tmp_path / "scan.npy", "--pitch", -1)[1]


@pytest.mark.parametrize("geometry", [PARALLEL, replace(FAN, offset_px=2.5)])
def test_project_gives_the_line_integrals_and_fbp_undoes_it(geometry):
    exact = line_integrals(geometry)
    assert distance(dm.project(truth(192), geometry), exact) < 0.01
    assert distance(dm.project(truth(96)[12:-12, 12:-12], geometry, pixel_size_mm=0.5), exact) < 0.02
    scan = dm.Scan(exact, geometry, origin={"checked": True})
    assert distance(dm.fbp(scan), truth(96)) < 0.2
    as_a_run = dm.choose_alpha(scan, Settings(algorithm="fbp", filter="hann"))
    np.testing.assert_allclose(dm.fbp(scan, filter="hann"), as_a_run.reconstruction, atol=1e-6)


def test_a_volume_without_a_path_is_the_same_and_leaves_nothing_behind(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    given = ScanOptions(angles=ANGLES_DEG, pitch_mm=0.5, flats=20000), QUICK, VolumeOptions(rows=slice(1, 3))
    on_disk = dm.reconstruct_volume(counts(), tmp_path / "a.zarr", *given)
    in_memory = dm.reconstruct_volume(counts(), None, *given)
    assert (in_memory.path, type(in_memory.data), in_memory.data.shape) == (None, np.ndarray, (2, 32, 32))
    np.testing.assert_array_equal(in_memory.data, on_disk.data[:])
    assert dm.export_result(in_memory, tmp_path / "a.nrrd")["shape"] == (2, 32, 32)
    assert Image.open(io.BytesIO(in_memory._repr_png_())).size == (448, 448)
    assert len(repr(in_memory)) < 100
    del in_memory
    gc.collect()
    assert list((tmp_path / "temporary").iterdir()) == []


def test_all_that_is_printed_is_short_and_a_result_shows_its_picture():
    scan = dm.open_sample("pine cone")
    result = dm.choose_alpha(replace(scan, origin={"checked": True}), QUICK)
    for each in (scan, scan.geometry, result, result.settings, ScanOptions(pitch_mm=1), VolumeOptions()):
        assert len(repr(each)) == len(str(each)) < 200
    picture = np.asarray(Image.open(io.BytesIO(result._repr_png_())))[::14, ::14]
    assert np.corrcoef(picture.ravel(), result.reconstruction.ravel())[0, 1] > 0.99
    assert dm.__version__ == version("napari-doublemodel")
    assert pickle.loads(pickle.dumps(dm.choose_alpha)) is dm.choose_alpha


def test_a_notebook_gets_a_progress_bar_and_a_log_does_not(monkeypatch, capsys):
    monkeypatch.setattr("napari_doublemodel.python.border._PATIENCE_S", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)  # napari's console loads it
    scan = replace(scan_of(), origin={"checked": True})
    dm.choose_alpha(scan, QUICK)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("napari_doublemodel.python.border._is_watched", lambda: True)
    monkeypatch.setattr("napari_doublemodel.python.border._REDRAW_S", 0)
    dm.choose_alpha(scan, QUICK)
    assert "Solving at alpha = 0.05" in capsys.readouterr().err


@pytest.mark.parametrize("name", [name for name in dm.__all__ if name.islower()])
def test_a_docstring_lists_every_argument_and_what_is_returned(name):
    function = getattr(dm, name)
    text, signature = inspect.getdoc(function), inspect.signature(function)
    listed = {each for line in re.findall(r"^[a-z_, ]+$", text, re.MULTILINE) for each in line.split(", ")}
    assert set(signature.parameters) <= listed
    assert ("Returns\n-------" in text) == (signature.return_annotation is not None)
