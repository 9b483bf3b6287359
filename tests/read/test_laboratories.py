"""Waygate, FleX-ray, 2DeteCT and North Star as their real files are laid out, and files that are not passed over."""

import numpy as np
import pytest
import tifffile
from support import FAN, counts, distance, line_integrals

from napari_doublemodel import InputError, ScanOptions, open_scan
from napari_doublemodel.opening import open_raw, with_typed_files

STACK = counts(FAN)
CLOSED = np.concatenate([STACK, STACK[:1]])  # the last view repeats the first
GAIN = np.random.default_rng(0).uniform(0.8, 1.2, STACK.shape[1:])
TYPED = ScanOptions(angles="0:4", pitch_mm=1, source_origin_mm=80, source_detector_mm=160)
PCA = """[General]
Version-pca=2
[CalibValue]
NumberImages=18
[Geometry]
FDD=160.0
FOD=80.0
VoxelSizeX=0.5
CalibValue=-2.360
[CT]
NumberImages=90
RotationSector=360.00000000
[Image]
DimX=96
FreeRay=20000
[Helixscan]
Active=0
[Multiscan]
Active=0
"""
SETTINGS = """\ufeffName;Type;Value;Unit
Binning;int;1;None
ProjectionsNumber;int;{count};None
DetPixSize;float;{pitch};mm
ProjectionLength;int;{columns};None
SOD;float;80;mm
SDD;float;160;mm
StartAngle;float;0.000;degree
LastAngle;float;360.000;degree
"""


def raw_counts(values):
    return np.uint16(np.round(values * GAIN + 400))


def write(folder, name, views, first=0):
    folder.mkdir(exist_ok=True, parents=True)
    for number, view in enumerate(views, first):
        tifffile.imwrite(folder / name.format(number), view)


def assert_is_the_scan(scan):
    assert distance(scan.sinogram, 1.2 * line_integrals(FAN)) < 3e-3
    geometry = scan.geometry
    assert (geometry.pitch_mm, geometry.source_origin_mm, geometry.source_detector_mm) == (1, 80, 160)
    assert geometry.angles_deg == pytest.approx(FAN.angles_deg, abs=0.02)


def said(path, options=None):
    options = options or ScanOptions()
    raw = with_typed_files(open_raw(path, options), options)
    return " ".join(raw.notes), " ".join(raw.warnings)


@pytest.fixture
def waygate(tmp_path):
    write(tmp_path, "nut 2_{:05}.tif", CLOSED, 1)
    (tmp_path / "nut 2.pca").write_text(PCA)
    return tmp_path / "nut 2.pca"


def test_waygate_with_its_keys_by_section_and_its_lists_of_angles(waygate):
    assert_is_the_scan(open_scan(waygate.parent))
    angles = np.arange(91) * 4.0 + 0.01 * (np.arange(91) % 2)
    lists = {
        ".pcp": "datos|x 2\nImgNr\tRotPos\tU\tTime\n"
        + "".join(f"{k}\t{a}\t200\t2022-09-21 11:11:43\n" for k, a in enumerate(angles, 1)),
        ".pcj": "[Info]\nNumImages=90\n\n[Data]\n;ImgNr\tXS\t\tYS\t\tRS\t\tXD\n"
        + "".join(f"{k}\t0.0\t198.3\t{a}\t0.0\t\n" for k, a in enumerate(angles, 1)),
    }
    for suffix, text in lists.items():
        waygate.with_suffix(suffix).write_text(text)
        np.testing.assert_allclose(open_raw(waygate, ScanOptions()).angles, angles)
        assert f"The angles are from nut 2{suffix}" in said(waygate)[0]


def test_a_waygate_multiscan_is_named_and_a_helix_refused(waygate):
    waygate.write_text(PCA.replace("[Multiscan]\nActive=0", "[Multiscan]\nActive=1\nNrScans=3\nDist=22.9"))
    assert all(words in said(waygate)[1] for words in ("multiscan of 3 parts", "doublemodel join"))
    waygate.write_text(PCA.replace("[Helixscan]\nActive=0", "[Helixscan]\nActive=1"))
    with pytest.raises(InputError, match="helical"):
        open_scan(waygate)


def test_a_scanner_s_own_flats_are_named_and_a_second_correction_is_warned_of(waygate):
    tifffile.imwrite(flat := waygate.with_name("nut_bright_140kV.tif"), raw_counts(20000))
    assert ("not used: nut_bright_140kV.tif" in said(waygate)[0], said(waygate)[1]) == (True, "")
    assert "a second time" in said(waygate, ScanOptions(flats=str(flat)))[1]


@pytest.mark.parametrize("is_corrected", [True, False])
def test_the_data_show_a_second_correction(tmp_path, is_corrected):
    noisy = np.random.default_rng(0).poisson(STACK if is_corrected else STACK * GAIN).astype(np.uint16)
    write(tmp_path, "view{:03}.tif", noisy)
    tifffile.imwrite(tmp_path / "flat.tif", np.uint16(20000 * GAIN))
    assert any("corrected already" in each for each in open_scan(tmp_path, TYPED).warnings) == is_corrected


@pytest.mark.parametrize(("count", "pitch", "columns"), [(91, 1, 96), (361, 0.25, 382)])
def test_flexray_and_images_that_were_thinned_and_binned(tmp_path, count, pitch, columns):
    write(tmp_path, "scan_{:06}.tif", raw_counts(CLOSED))
    write(tmp_path, "io{:06}.tif", [raw_counts(20000)] * 2)
    write(tmp_path, "di{:06}.tif", [raw_counts(0)])
    (tmp_path / "Mode1_settings.csv").write_text(SETTINGS.format(count=count, pitch=pitch, columns=columns), "utf-8")
    assert_is_the_scan(scan := open_scan(tmp_path))
    assert sum("does not fit" in each for each in scan.warnings) == (0 if count == 91 else 2)


def test_2detect_and_a_sinogram_that_is_not_sure_to_own_the_flats_beside_it(tmp_path):
    (folder := tmp_path / "slice00001/mode2").mkdir(parents=True)
    tifffile.imwrite(folder / "sinogram.tif", raw_counts(CLOSED)[:, 2])
    for name, value in (("flat1", 19000), ("flat2", 21000), ("dark", 0)):
        tifffile.imwrite(folder / f"{name}.tif", raw_counts(value)[2:3])
    for mode, pitch in ((1, 7), (2, 1)):
        (tmp_path / f"Mode{mode}_settings.csv").write_text(SETTINGS.format(count=91, pitch=pitch, columns=96), "utf-8")
    assert_is_the_scan(open_scan(folder))

    tifffile.imwrite(folder / "sinogram.tif", line_integrals(FAN).astype(np.float32))
    assert open_raw(folder / "sinogram.tif", ScanOptions()).flats is None
    assert all(words in said(folder / "sinogram.tif")[1] for words in ("flat1.tif", "(--flats)", "dark.tif"))
    assert "like flats" not in said(folder / "sinogram.tif", ScanOptions(flats=str(folder / "flat1.tif")))[1]


def test_north_star(tmp_path):
    write(tmp_path / "Radiographs-a", "a-radio{:04}.tif", raw_counts(STACK))
    write(tmp_path / "Corrections", "gain{}.tif", [raw_counts(value) for value in (20000, 10000, 5000)])
    tifffile.imwrite(tmp_path / "Corrections/offset.tif", raw_counts(0))
    sheet = r"{\rtf1\f0 North Star Imaging, Inc.\cell \f1\b0 Source to object:\cell \pard\intbl 80 [mm] (FOD)\cell}"
    (tmp_path / "Technique.rtf").write_text(sheet)
    for path in (tmp_path, tmp_path / "Radiographs-a"):
        assert_is_the_scan(open_scan(path, TYPED))
        assert "source to object 80 mm" in said(path)[1]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("Acquisition settings XRE.txt", '[CT-parameters IN]\nSOD = "80"', "Tescan"),
        ("scan settings.txt", "SOD : 80", "FleX-ray"),
        ("unireconstruction.xml", "<unireconstruction><conebeam/></unireconstruction>", "RX Solutions"),
        ("ScanParameter.xml", "<Fdd>1</Fdd>", "Yxlon"),
        ("part.nsipro", "<source>0 0 0</source>", "North Star"),
        ("my_geometry.ini", "a=1", "looks like the scanner's settings"),
        ("gain_map.tif", None, "look like flats"),
        ("calibration/offset.tif", None, "look like darks"),
    ],
)
def test_what_is_not_read_is_named_and_nothing_is_guessed(tmp_path, name, content, words):
    folder = tmp_path / "scan"
    write(folder, "view{:03}.tif", STACK[:5])
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(content) if content else tifffile.imwrite(folder / name, STACK[0])
    raw = open_raw(folder, ScanOptions())
    assert [words in each and name in each and "(--" in each for each in raw.warnings] == [True]
    assert (raw.source_origin_mm, raw.flats, raw.darks) == (None, None, None)


def test_skyscan_s_two_camera_positions_and_a_drift_that_is_applied(tmp_path):
    write(tmp_path, "a{:04}.tif", STACK)
    log = "Filename Prefix=a\nObject to Source (mm)=80\nCamera to Source (mm)=160\nNumber of Files=90\n"
    log += "Rotation Step (deg)=4\nImage Pixel Size (um)=500\nNumber Of Columns=50\n"
    (tmp_path / "a_2DTransform.csv").write_text(
        "Format, CSV\nCURVE, Y1, Y2, Y3\n0, 0.0, -4.0, -1.0\n1, 133.0, -1.0, 0.0\n"
    )
    (tmp_path / "a.log").write_text(log)
    assert all(words in said(tmp_path)[1] for words in ("If they were binned", "drift of 3 px"))
    more = "Number Of Horizontal Offset Positions=2\nHorizontal Overlap (pixel)=4\nTS modified at=June13 --- 90 of 90\n"
    (tmp_path / "a.log").write_text(log + more)
    assert ("TS modified" in said(tmp_path)[0], said(tmp_path)[1]) == (True, "")
