"""Files that follow a convention other than the first one that comes to mind."""

import importlib.util
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from support import FAN, PARALLEL, counts, distance, line_integrals

from napari_doublemodel import InputError, ScanOptions, open_scan
from napari_doublemodel.opening import open_raw
from napari_doublemodel.read import lazy
from napari_doublemodel.read.angle_list import read_angles

VIEWS, TYPED = counts(), ScanOptions(angles="0:2")
NIKON = "Name=nut\nSrcToObject=80\nSrcToDetector=160\nDetectorPixelSizeX=1\nProjections=90\nAngularStep=4\n"
SKYSCAN = (
    "Filename Prefix=nut_\nObject to Source (mm)=80\nCamera to Source (mm)=160\nNumber of Files=90\n"
    "Rotation Step (deg)=4\nImage Pixel Size (um)=500\n"
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_views(name=lambda k: f"nut_{k + 1:04}.tif", views=VIEWS):
    for number, view in enumerate(views):
        tifffile.imwrite(name(number), view)


def read(path):
    return np.asarray(open_raw(Path(path), ScanOptions()).data[:, :, :])


@pytest.mark.parametrize(("written", "offset_px"), [(6, 6), (-6, -6), (53.5, 6), (20, -6)])
def test_the_nexus_axis_is_a_hint_in_either_convention(written, offset_px):
    with h5py.File("a.nx", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector.update(data=counts(replace(PARALLEL, offset_px=offset_px)), image_key=np.zeros(90, int))
        detector["x_rotation_axis_pixel_position"] = written
    assert open_scan("a.nx", TYPED).geometry.offset_px == pytest.approx(offset_px, abs=0.1)
    short = open_scan("a.nx", TYPED.replace(skip_views="40:90")).geometry.offset_px
    assert short == (20 if written == 20 else offset_px)


def virtual(name, dataset, *sources):
    layout, count = h5py.VirtualLayout(VIEWS.shape, VIEWS.dtype), len(VIEWS) // len(sources)
    for k, source in enumerate(sources):
        layout[k * count : (k + 1) * count] = h5py.VirtualSource(source, "data", (count, *VIEWS.shape[1:]))
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset(dataset, layout)


@pytest.mark.parametrize("dataset", ["exchange/data", "projections"])
def test_virtual_datasets_are_followed_to_their_ends(dataset):
    for k in range(2):
        with h5py.File(f"part{k}.h5", "w") as file:
            file["data"] = VIEWS[45 * k :][:45]
    virtual("master.h5", "data", "part0.h5", "/data/visitor/part1.h5")
    virtual("a.h5", dataset, "master.h5")
    np.testing.assert_array_equal(read("a.h5"), VIEWS)
    h5py.File("part1.h5", "w").close()
    with pytest.raises(InputError, match=r"part1\.h5, and that is missing"):
        read("a.h5")
    Path("part0.h5").unlink()
    with pytest.raises(InputError, match=r"part0\.h5, which is missing"):
        read("a.h5")


def test_without_hdf5plugin_a_file_that_needs_it_says_so(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset(
            "data", (1, 4, 4), "u2", chunks=(1, 4, 4), compression=305, allow_unknown_filter=True
        )
        data.id.write_direct_chunk((0, 0, 0), b"packed")
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    spec = importlib.util.spec_from_file_location("lazy_alone", lazy.__file__)
    spec.loader.exec_module(alone := importlib.util.module_from_spec(spec))
    with pytest.raises(InputError, match=r"hdf5plugin .* is not installed"):
        alone.Hdf5Array(Path("a.h5"), "data", (1, 4, 4))[:, :, :]


def test_signed_bytes_stand_on_their_least_value():
    mrcfile.write("a.mrc", np.int8(counts(air=250).astype(int) - 128))
    assert distance(open_scan("a.mrc", TYPED.replace(row=0)).sinogram, line_integrals()) < 0.02


@pytest.mark.parametrize("kind", [b"FEI1", b"FEI2"])
def test_feis_extended_header_has_the_angles_and_the_pixel(kind):
    table = np.zeros(90, mrcfile.dtypes.get_ext_header_dtype(kind))
    table["Metadata size"], table["Alpha tilt"], table["Pixel size X"] = table.itemsize, np.arange(-89, 90, 2), 3e-9
    with mrcfile.new("a.mrc", VIEWS) as file:
        file.set_extended_header(table)
        file.header.exttyp = kind
    geometry = open_scan("a.mrc").geometry
    assert (geometry.angles_deg[0], geometry.angles_deg[-1], geometry.pitch_mm) == pytest.approx((-89, 89, 3e-6))


@pytest.mark.parametrize("name", ["nut_ctdata.txt", "renamed_CTDATA.txt"])
def test_nikons_angles_under_the_scans_name(name):
    write_views(views=counts(FAN))
    Path("nut.xtekct").write_text(NIKON)
    rows = "".join(f"{k + 1}\t{4.01 * k:08.4f}\t{k}\n" for k in range(90))
    Path(name).write_text(f"Projections\tFrames\n90\t1\nProjection\tAngle(deg)\tTime(s)\n{rows}")
    assert f"{name} differs" in open_raw(Path(), ScanOptions()).warnings[0]


@pytest.mark.parametrize(("name", "drift_px"), [("nut__TS.csv", 3), ("nut_ts.csv", 3), ("nut__TS.csv", 0.1)])
def test_skyscans_drift_is_named_where_it_matters(name, drift_px):
    write_views(views=counts(FAN))
    Path("nut_.log").write_text(SKYSCAN)
    Path(name).write_text("drift\n" * 5 + "".join(f"nut_{k:04}.tif,0,{k / 89 * drift_px:.2f}\n" for k in range(90)))
    warnings = open_raw(Path(), ScanOptions()).warnings
    assert [f"{name} records a thermal drift of 3 px" in each for each in warnings] == [True] * (drift_px > 1)


@pytest.mark.parametrize(
    "pattern",
    ["23-59-{s:02}_{k:04}.tif", "{k}_20260101T1200{s:02}.tif", "a_2026-01-01_12.00.{s:02}.{k:03}_{k:04}_50kV.tif"],
)
def test_names_with_the_time_in_them_are_one_series(pattern):
    write_views(lambda k: pattern.format(k=k, s=(k // 3 + 45) % 60))
    assert open_raw(Path(), ScanOptions()).angles is None
    np.testing.assert_array_equal(read(""), VIEWS)


def test_two_numbered_scans_are_still_two():
    write_views(lambda k: f"scan{k // 45}_{k:04}.tif")
    with pytest.raises(InputError, match="--dataset"):
        read("")


@pytest.mark.parametrize("mark", ",;\t")
def test_a_named_column_of_angles_after_a_remark(mark):
    lines = ["Scan of 3 May", "note,exposure,angle (deg)", *(f"ok frame,1200.5,{7.5 * k}" for k in range(9))]
    Path("a.csv").write_text("\n".join(lines).replace(",", mark))
    assert read_angles(Path("a.csv"))[0].tolist() == [7.5 * k for k in range(9)]


@pytest.mark.parametrize("mark", ["\xa0", "\u202f", " ", "'", "\u2019", ".", ","])
@pytest.mark.parametrize("air", [1500, 20000])
def test_thousands_are_read_or_their_doubt_is_named(mark, air):
    table = counts(air=air)[:, 0]
    Path("a.tsv").write_text("\n".join("\t".join(f"{v:,}" for v in row) for row in table).replace(",", mark), "utf-8")
    if mark == "," or (mark, air) == (".", 1500):
        with pytest.raises(InputError, match="decimals or thousands"):
            open_scan("a.tsv", TYPED)
    elif mark == ".":
        assert "decimals or thousands" in open_scan("a.tsv", TYPED).warnings[0]
    else:
        np.testing.assert_array_equal(open_raw(Path("a.tsv"), TYPED).data, table)


@pytest.mark.parametrize("content", [b"", b"\xef\xbb\xbf\r\n", bytes(900)], ids=["nothing", "a mark", "zeros"])
@pytest.mark.parametrize("name", ["nut.xtekct", "nut.log", "nut.txt", "angles.tlt"])
def test_an_empty_metadata_file_is_named(name, content):
    write_views(views=VIEWS[:9])
    Path(name).write_bytes(content)
    for opened in ("", name)[: 1 + ("nut" in name)]:
        with pytest.raises(InputError, match=f"{name} is empty"):
            open_scan(opened)
