"""A right-handed helix comes out right-handed, from every reader and every layout."""

from dataclasses import replace
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from compound_file import write_compound_file
from scipy.io import savemat
from support import FAN, HELIX_FLAGS, SMALL, distance, hand_of, helix_views, line_integrals

from napari_doublemodel import Scan, choose_alpha, load_run

pytestmark = pytest.mark.usefixtures("rough_checks")
VIEWS = helix_views()
COUNTS = np.round(30000 * np.exp(-VIEWS)).astype(np.uint16)
ANGLES_DEG = np.arange(len(VIEWS)) * 15.0
QUICK = "--alpha", 0.003, "--size", 24


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def made(cli, source, *flags, out="a.zarr"):
    status, printed = cli("volume", source, *flags, *QUICK, "--out", out)
    assert (status, "Finding" in printed) == (0, False), printed
    return zarr.open_group(out, mode="r")["0"][:], printed


def folder(views, name="p"):
    Path("scan").mkdir()
    for number, view in enumerate(views, 1):
        tifffile.imwrite(f"scan/{name}_{number:04}.tif", view)
    return "scan"


def nikon():
    """Its origin is the top right."""
    folder(COUNTS[..., ::-1], "coil")
    keys = (
        "Name=coil SrcToObject=68 SrcToDetector=136 DetectorPixelSizeX=2 WhiteLevel=30000 Projections=24 AngularStep=15"
    )
    Path("scan/coil.xtekct").write_text("\n".join(keys.split()))
    return ("scan",)


def zeiss():
    """Its origin is the bottom left."""
    counts = {"NoOfImages": 24, "ImageHeight": 24, "ImageWidth": 24, "DataType": 5}
    numbers = {"Angles": ANGLES_DEG, "PixelSize": 1000, "StoRADistance": -68, "DtoRADistance": 68}
    streams = {f"ImageInfo/{name}": np.int32(value).tobytes() for name, value in counts.items()}
    streams |= {f"ImageInfo/{name}": np.float32(value).tobytes() for name, value in numbers.items()}
    streams |= {f"ImageData1/Image{number}": view[::-1].tobytes() for number, view in enumerate(COUNTS, 1)}
    write_compound_file(Path("a.txrm"), streams.items())
    return ("a.txrm",)


def with_keys(name, keys):
    folder(COUNTS)
    Path("scan", name).write_text(keys.replace(";", "\n"))
    return ("scan",)


def array(views, *flags):
    np.save("a.npy", views)
    return "a.npy", *HELIX_FLAGS, *flags


def hdf5(**items):
    with h5py.File("a.h5", "w") as file:
        file.update({name.replace("__", "/"): value for name, value in items.items()})
    return "a.h5", *HELIX_FLAGS


def mrc():
    mrcfile.write("a.mrc", COUNTS)
    return "a.mrc", *HELIX_FLAGS


def heltomo():
    savemat("a.mat", {"CtData": {"type": "3D", "sinogram": VIEWS.transpose(2, 0, 1), "angles": ANGLES_DEG}})
    return "a.mat", *HELIX_FLAGS


SOURCES = {
    "array": lambda: array(VIEWS, "--no-transpose"),
    "rows first": lambda: array(VIEWS.swapaxes(0, 1), "--transpose"),
    "turned left": lambda: (folder(np.rot90(COUNTS, 1, (1, 2))), *HELIX_FLAGS, "--axis", "horizontal"),
    "turned right": lambda: (folder(np.rot90(COUNTS, -1, (1, 2))), *HELIX_FLAGS, "--axis", "horizontal"),
    "turned and mirrored": lambda: (folder(COUNTS.swapaxes(1, 2)), *HELIX_FLAGS, "--axis", "horizontal", "--mirror"),
    "mirrored": lambda: (folder(COUNTS[..., ::-1]), *HELIX_FLAGS, "--mirror", "--no-reverse"),
    "nikon": nikon,
    "zeiss": zeiss,
    "fips": lambda: with_keys(
        "p.txt",
        "ProjectName=p;NumberImages=24;AngleFirst=0;AngleInterval=15;PixelSize=2;DistanceSourceOrigin=68;"
        "DistanceSourceDetector=136",
    ),
    "skyscan": lambda: with_keys(
        "p.log",
        "Filename Prefix=p_;Number of Files=24;Rotation Step (deg)=15;Camera Pixel Size (um)=2000;"
        "Object to Source (mm)=68;Camera to Source (mm)=136",
    ),
    "data exchange": lambda: hdf5(exchange__data=COUNTS, exchange__theta=ANGLES_DEG),
    "nexus, flipped": lambda: hdf5(
        e__instrument__d__data=COUNTS[..., ::-1],
        e__instrument__d__image_key=np.zeros(24, int),
        e__instrument__d__x_flipped=True,
    ),
    "mrc": mrc,
    "heltomo": heltomo,
}


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_the_helix_is_right_handed(cli, name):
    volume, printed = made(cli, *SOURCES[name]())
    assert hand_of(volume) == "right"
    assert "mirror" in printed


@pytest.mark.slow
def test_a_mirrored_scan_gives_the_very_same_volume_and_fdk(cli):
    plain, _ = made(cli, *SOURCES["array"]())
    mirrored, _ = made(cli, *SOURCES["mirrored"](), out="b.zarr")
    assert distance(mirrored, plain) < 0.02
    first, second = (zarr.open_array(f"{name}.zarr/doublemodel/fdk.zarr/0", mode="r")[:] for name in "ab")
    assert distance(second, first) < 0.02


def test_some_rows_of_an_upside_down_scan_lie_in_their_place(cli):
    whole, _ = made(cli, *zeiss())
    part, _ = made(cli, "a.txrm", "--rows", "10:16", out="b.zarr")
    (image,) = zarr.open_group("b.zarr", mode="r").attrs["multiscales"]
    assert image["datasets"][0]["coordinateTransformations"][1]["translation"][0] == pytest.approx(8)
    assert distance(part, whole[8:14]) < 0.02


@pytest.mark.parametrize("size", [64, 260])  # on the larger grid the twins share their rays
def test_mirrored_twins_agree_as_plain_ones_do(size):
    geometry = replace(FAN, n_bins=size, pitch_mm=96 / size)
    sinogram = line_integrals(geometry, noise=0.03)
    plain, mirrored = (
        choose_alpha(
            Scan(sinogram, replace(geometry, mirrored=each), origin={"a": 1}),
            SMALL.replace(size=size, alpha=5, regularizer="tikhonov"),
        )
        for each in (False, True)
    )
    assert distance(mirrored.reconstruction[:, ::-1], plain.reconstruction) < 0.02
    assert mirrored.ssim == pytest.approx(plain.ssim, abs=0.02)  # its twin turns the other way


def test_a_parallel_beam_says_that_it_cannot_tell_the_hand(cli):
    np.save("a.npy", line_integrals())
    assert "cannot tell a left hand" in cli("info", "a.npy", "--angles", "0:2")[1]
    assert "cannot tell a left hand" not in cli("info", "a.npy", "--angles", "0:2", "--no-reverse")[1]


@pytest.mark.slow
def test_a_nikon_run_of_an_earlier_release_keeps_its_orientation(cli):
    assert cli("run", *nikon(), "--no-mirror", "--row", 8, *QUICK, "--out", "old")[0] == 0
    record = Path("old/run.json")
    lines = record.read_text().splitlines()
    text = "\n".join(line for line in lines if '"mirrored"' not in line and '"upside_down"' not in line)
    record.write_text(text.replace('"mirror": false', '"mirror": null'))
    status, printed = cli("run", record, "--views", 23, "--out", "again")
    assert (status, "keeps its orientation" in printed) == (0, True)
    assert distance(load_run("again").reconstruction, load_run("old").reconstruction) < 0.1
    assert hand_of(made(cli, record)[0]) == "right"


def test_a_horizontal_axis_is_found_for_a_helix_and_never_turned_back(cli):
    source = folder(np.rot90(COUNTS, 1, (1, 2)))
    assert "Remedy: --axis horizontal" in cli("info", source, *HELIX_FLAGS)[1]
    assert "Remedy" not in cli("info", source, *HELIX_FLAGS, "--axis", "horizontal")[1]
    assert "found to be horizontal" in cli("info", source, "--angles", "0:15", "--find-geometry")[1]


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--reverse",
        "--source-origin 9000 --source-detector 9000",
        "--source-origin 68 --source-detector 68 --reverse",
    ],
)
def test_mirror_changes_the_hand_in_every_beam(cli, flags):
    views = helix_views(68 if "68" in flags else 9000)
    np.save("a.npy", views[..., ::-1] if "68" in flags else views)
    words = "a.npy", "--angles", "0:15", "--pitch", 1, "--no-transpose", "--mode", "3d", *flags.split()
    plain, mirrored = made(cli, *words)[0], made(cli, *words, "--mirror", out="b.zarr")[0]
    assert hand_of(plain) != hand_of(mirrored)
    assert distance(mirrored[..., ::-1], plain) < 0.03
