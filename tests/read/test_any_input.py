"""No input ends in a traceback, and ordinary ones are not refused for a wrong cause."""

import csv
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.io import savemat
from support import PARALLEL, SMALL, counts, distance, line_integrals, scan_of

from napari_doublemodel import InputError, ScanOptions, choose_alpha, open_scan
from napari_doublemodel.choose.records import last_measurement
from napari_doublemodel.opening import open_raw
from napari_doublemodel.read.angle_list import read_angles
from napari_doublemodel.save.figures import save_figure
from napari_doublemodel.ui.canvas.layer_data import scan_layer


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hdf5(name, *others):
    def write(path, array):
        with h5py.File(path, "w") as file:
            file[name] = array
            file.update({other: np.zeros(array.shape[:1]) for other in others})

    return write


def folder(path, array):
    Path(path).mkdir()
    for number, view in enumerate(array):
        tifffile.imwrite(f"{path}/p{number}.tif", view)


WRITERS = {
    "a.npy": np.save,
    "a.npz": lambda path, array: np.savez(path, sinogram=array),
    "a.mat": lambda path, array: savemat(path, {"sinogram": array}),
    "a.h5": hdf5("data"),
    "exchange.h5": hdf5("exchange/data"),
    "a.nxs": hdf5("entry/instrument/detector/data", "entry/instrument/detector/image_key"),
    "a.tif": tifffile.imwrite,
    "a.png": lambda path, array: Image.fromarray(array).save(path),
    "a.mrc": mrcfile.write,
    "a.csv": lambda path, array: np.savetxt(path, array, delimiter=",", fmt="%s"),
    "folder": folder,
}
SHAPES = st.lists(st.sampled_from([0, 1, 2, 3, 5, 9, 17]), max_size=5).filter(lambda shape: np.prod(shape) < 2e4)
TYPES = st.sampled_from(["u1", "i1", ">u2", "i8", "f2", "f4", "f8", "c8", "?", "S3"])


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=2 * settings().max_examples)
@example([2, 2], "c8", None)
@example([0, 5], "f4", None)
@given(SHAPES, TYPES, st.sampled_from([None, 0]))
def test_any_array_is_read_or_refused_in_a_sentence(name, tmp_path_factory, shape, kind, frame):
    array = np.random.default_rng(0).uniform(0, 100, shape).astype(kind)
    path = tmp_path_factory.mktemp("any") / name
    with warnings.catch_warnings(action="ignore"), suppress(Exception):  # the format may not hold such an array
        WRITERS[name](path, array)
    options = ScanOptions(angles="0:10", frame=frame)
    shown = outcome_of(lambda: np.asarray(scan_layer(open_raw(path, options))[0]))
    scan = outcome_of(lambda: open_scan(path, options))
    for refusal in filter(lambda each: isinstance(each, str), (shown, scan)):
        assert re.search(r"[.?] [A-Z].*[.?]$|--[a-z]|the argument", refusal, re.DOTALL), (
            "it should give a cause, and then a remedy"
        )
        assert not re.search(r"Error|NoneType|Traceback|has no attribute|out of bounds|unpack", refusal)
    if not isinstance(shown, str) and shape[-1] not in (3, 4):  # those may be colours, which are mixed
        assert np.isin(shown.astype(float).round(), np.real(array).astype(float).round()).all()
    if not isinstance(scan, str):
        assert scan.sinogram.shape == scan.geometry.shape
        assert np.isfinite(scan.sinogram).all()


def outcome_of(attempt):
    try:
        return attempt()
    except InputError as error:
        return str(error).strip()


@pytest.mark.parametrize("name", WRITERS)
@given(st.integers(20, 40), st.integers(41, 60), st.sampled_from(["u1", "u2", "i2", "f4"]))
def test_an_ordinary_array_is_read_value_for_value(name, tmp_path_factory, n_views, n_columns, kind):
    rows = (6,) if name in ("exchange.h5", "a.nxs", "a.mrc", "folder") else ()
    kind = "u1" if name == "a.png" else kind
    array = np.random.default_rng(0).uniform(1, 100, (n_views, *rows, n_columns)).astype(kind)
    path = tmp_path_factory.mktemp("ordinary") / name
    WRITERS[name](path, array)
    data = open_raw(path, ScanOptions(angles="0:9", axis="vertical")).data
    np.testing.assert_allclose(data[(slice(None),) * array.ndim], array, rtol=1e-6)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.h5", "exchange.h5", "a.tif"])
def test_a_series_names_its_shape_and_gives_one_frame(name):
    series = np.stack([counts(), counts()[:, ::-1]])
    WRITERS[name](name, series)
    with pytest.raises(InputError, match=r"\(2, 90, 5, 96\).*argument frame"):
        open_scan(name, ScanOptions(angles="0:2"))
    scan = open_scan(name, ScanOptions(angles="0:2", frame=1, row=0))
    assert distance(scan.sinogram, 1.4 * line_integrals()) < 0.01


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_colour_picture_is_read_as_grey(name):
    grey = line_integrals() / line_integrals().max()
    Image.fromarray(np.uint8(grey[..., None] * (255, 200, 90))).save(name)
    scan = open_scan(name, ScanOptions(angles="0:2"))
    assert "brightness was read as grey" in " ".join(scan.notes)
    assert distance(scan.sinogram / scan.sinogram.max(), grey) < 0.02


@given(st.lists(st.text(' ,;\t"\na1#', max_size=6), min_size=4, max_size=4), st.sampled_from(",;\t"))
def test_the_other_columns_of_a_table_of_angles_may_hold_anything(notes, delimiter):
    with Path("a.csv").open("w", newline="") as file:
        rows = [(number + 1, 7.5 * number, 1200.5, note) for number, note in enumerate(notes)]
        csv.writer(file, delimiter=delimiter).writerows([("view", "angle (deg)", "exposure", "note"), *rows])
    angles, unit = read_angles(Path("a.csv"))
    assert (angles.tolist(), unit) == ([0, 7.5, 15, 22.5], "deg")


def test_a_sample_may_be_called_helix():
    folder("scan", counts())
    keys = "Name=helix SrcToObject=9e3 SrcToDetector=9001 DetectorPixelSizeX=0.5 Projections=90 AngularStep=2"
    Path("scan/helix.xtekct").write_text("\n".join(keys.split()))
    assert open_raw(Path("scan"), ScanOptions()).data.shape == (90, 5, 96)


@pytest.mark.parametrize("kept_bytes", [3, 900])
def test_a_skipped_view_is_never_read(cli, kept_bytes):
    folder("scan", counts())
    damaged = Path("scan/p0.tif")
    damaged.write_bytes(damaged.read_bytes()[:kept_bytes])
    command = "volume", "scan", "--angles", "0:2", "--mode", "3d", "--size", 16, "--alpha", 0.1, "--out", "a.zarr"
    assert "--skip-views" in cli(*command)[1]
    assert cli(*command, "--skip-views", 0)[0] == 0
    assert not scan_layer(open_raw(Path("scan"), ScanOptions()))[0][0].any()


def blocks(kind):
    angles = np.array(PARALLEL.angles_deg) - 89
    if kind == "SERI":  # the angle in hundredths, and a stage position
        return np.column_stack([angles * 100, np.ones((90, 2))]).astype("<i2"), (6, 5)
    if kind == "AGAR":
        return np.column_stack([np.ones((90, 2)), angles, np.ones(90)]).astype("<f4"), (2, 2)
    own = mrcfile.dtypes.get_ext_header_dtype(b"FEI2")
    table = np.zeros(90, [*own.descr, ("later", "V40")])
    table["Metadata size"] = table.itemsize
    table["Alpha tilt"] = angles
    return table, (0, 0)


@pytest.mark.parametrize("kind", ["SERI", "AGAR", "FEI2"])
def test_angles_in_an_mrc_header(kind):
    table, two_counts = blocks(kind)
    with mrcfile.new("a.mrc", counts()) as file:
        file.set_extended_header(table)
        file.header.exttyp = kind.encode()
    with Path("a.mrc").open("r+b") as file:
        file.seek(128)
        file.write(np.array(two_counts, "<i2").tobytes())
    np.testing.assert_allclose(open_raw(Path("a.mrc"), ScanOptions()).angles, np.arange(90) * 2 - 89)


def test_a_chinese_or_japanese_name_prints_no_warning():
    result = choose_alpha(replace(scan_of(), name="核桃 くるみ"), SMALL.replace(alpha=0.1))
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.simplefilter("ignore", DeprecationWarning)  # an older matplotlib's own, which users never see
        save_figure(result, {"Chosen": last_measurement(result)}, [], Path("a.png"))
    assert Path("a.png").stat().st_size
