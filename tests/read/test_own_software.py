"""Files as each format's own software writes and reads them, and folders as people keep them."""

import os
from dataclasses import replace

import h5py
import hdf5plugin
import mrcfile
import numpy as np
import olefile
import pytest
import tifffile
from compound_file import write_compound_file
from PIL import Image
from scipy.io import savemat
from skimage.data import astronaut
from support import FAN, PARALLEL, counts, distance, line_integrals

from napari_doublemodel import InputError, ScanOptions, Settings, open_scan, reconstruct_volume
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.export.write import tiff_job
from napari_doublemodel.opening import open_raw
from napari_doublemodel.volume.reading import open_result
from napari_doublemodel.volume.store import Store

ANGLES, SINOGRAM, STACK = np.array(PARALLEL.angles_deg), line_integrals(), counts()
TYPED = ScanOptions(angles="0:2")
GAIN = np.random.default_rng(0).uniform(0.8, 1.2, STACK.shape[1:])
VIEWS, FLAT, DARK = (np.uint16(each * GAIN + 400) for each in (STACK, 20000, 0))
NIKON = "Name=nut\nSrcToObject=80\nSrcToDetector=160\nProjections=90\nAngularStep=4\n"
NIKON += "DetectorPixelSizeX=1\nWhiteLevel=20000\n"
SKYSCAN = "Object to Source (mm)=80\nCamera to Source (mm)=160\nNumber of Files=90\n"
SKYSCAN += "Rotation Step (deg)=4\nImage Pixel Size (um)=500\n"


def assert_is(scan, geometry=PARALLEL, gain=1.2, within=3e-3):
    assert distance(scan.sinogram, gain * line_integrals(geometry)) < within
    assert scan.geometry.angles_deg == pytest.approx(geometry.angles_deg, abs=1e-3)


def said(scan):
    return " ".join((*scan.notes, *scan.warnings))


def write(folder, stack, names):
    folder.mkdir(exist_ok=True, parents=True)
    for number, view in enumerate(stack):
        Image.fromarray(view).save(
            folder / (names.format(number) if isinstance(names, str) else names[number]), quality=100
        )


def write_nxtomo(path, frames=VIEWS, flip=(), change=lambda entry, units: None):
    nxtomo, units = pytest.importorskip("nxtomo"), pytest.importorskip("pint").get_application_registry()
    entry = nxtomo.NXtomo()
    detector = entry.instrument.detector
    detector.data = np.flip(np.concatenate([[DARK], [FLAT], frames]), flip)
    detector.image_key_control = [2, 1, *[0] * 90]
    detector.x_pixel_size = detector.y_pixel_size = 6.5 * units.micrometer
    entry.sample.rotation_angle = np.append([0, 0], ANGLES) * units.degree
    detector.set_transformation_from_ud_flipped(1 in flip)
    detector.set_transformation_from_lr_flipped(2 in flip)
    change(entry, units)
    entry.save(str(path), "entry")
    return path


@pytest.mark.parametrize("flip", [(), (1,), (2,), (1, 2)])
@pytest.mark.parametrize("spelling", ["transformations", "flags", "ESRF's axes"])
def test_nxtomo_flips(tmp_path, flip, spelling):
    with h5py.File(path := write_nxtomo(tmp_path / "a.nx", flip=flip), "r+") as file:
        detector = file["entry/instrument/detector"]
        if spelling == "flags":
            del detector["transformations"]
            detector["y_flipped"], detector["x_flipped"] = 1 in flip, 2 in flip
        elif spelling == "ESRF's axes":
            del file["entry"].attrs["NeXus_Coordinate_System"]
            detector["transformations/rx"].attrs["vector"], detector["transformations/ry"].attrs["vector"] = (
                (0, 1, 0),
                (0, 0, 1),
            )
    assert_is(open_scan(path, ScanOptions(row=1)), gain=1.1)


def test_nxtomo_sample_pixel_axis_and_compression(tmp_path):
    def change(entry, units):
        entry.sample.x_pixel_size = entry.sample.y_pixel_size = 0.65 * units.micrometer
        entry.instrument.detector.x_rotation_axis_pixel_position = 47.75

    with h5py.File(path := write_nxtomo(tmp_path / "a.nx", change=change), "r+") as file:
        frames = file["entry/instrument/detector"].pop("data")[()]
        file["entry/instrument/detector"].create_dataset("data", data=frames, **hdf5plugin.Bitshuffle())
    assert_is(scan := open_scan(path))
    assert scan.geometry.pitch_mm == pytest.approx(0.00065)
    assert scan.geometry.offset_px == pytest.approx(0, abs=0.1)


def test_a_rising_sample_is_refused_as_helical(tmp_path):
    def rise(entry, units):
        entry.sample.y_translation = np.linspace(0, 1, 92) * units.millimeter

    write(tmp_path, counts(FAN), "nut_{:04}.tif")
    (tmp_path / "a.log").write_text(SKYSCAN + "Filename Prefix=nut_\nScanning Trajectory=SPIRAL")
    (tmp_path / "a.xtekct").write_text(NIKON + "HelicalPitch=12.5")
    for path in (write_nxtomo(tmp_path / "a.nx", change=rise), tmp_path / "a.log", tmp_path / "a.xtekct"):
        with pytest.raises(InputError, match="is a helical scan"):
            open_scan(path)


def test_data_exchange_as_tomoscan_writes_it(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"], file["exchange/data_dark"] = VIEWS, [FLAT], [0 * DARK]
        file["process/acquisition/dark_fields/dark_field_value"] = [400]
        file["process/acquisition/rotation/rotation_start"], file["process/acquisition/rotation/rotation_step"] = (
            [0.0],
            [2.0],
        )
        file["measurement/instrument/detection_system/objective/resolution"] = [0.69]
    assert_is(scan := open_scan(tmp_path / "a.h5"))
    assert (scan.geometry.pitch_mm, scan.warnings) == (pytest.approx(0.00069), ())


@pytest.mark.parametrize("name", ["nut.ang", "_ctdata.txt"])
def test_nikon_angle_files_and_ignored_fields(tmp_path, name):
    geometry = replace(FAN, angles_deg=np.arange(90) * 4 + np.sin(np.arange(90)))
    write(tmp_path, counts(geometry), [f"nut_{k + 1:04}.tif" for k in range(90)])
    rows = [(k + 1, angle) for k, angle in enumerate(geometry.angles_deg)]
    ang = "Proj Angle(deg)\n" + "".join(f"{k}: {angle:.4f}\n" for k, angle in rows)
    log = "Projections\tFrames\tExposure(ms)\n90\t1\t700.00\nProjection\tAngle(deg)\tTime(s)\n"
    (tmp_path / name).write_text(
        ang if name == "nut.ang" else log + "".join(f"{k}\t{a:08.4f}\t{k * 0.7:.3f}\n" for k, a in rows)
    )
    (tmp_path / "nut.xtekct").write_text(NIKON + "ObjectTilt=0.4\nDetectorOffsetX=0.0\n[CTPro]\nAngleFile_Use=True")
    assert_is(scan := open_scan(tmp_path), geometry)
    assert ("ObjectTilt=0.4" in said(scan), "DetectorOffsetX" in said(scan)) == (True, False)
    (tmp_path / "nut.xtekct").write_text(NIKON)
    assert f"{name} differs" in said(open_scan(tmp_path))
    assert_is(open_scan(tmp_path, ScanOptions(angles=str(tmp_path / name))), geometry)


def test_a_typed_pitch_keeps_the_pixels_square(tmp_path):
    write(tmp_path, counts(FAN), [f"nut_{k + 1:04}.tif" for k in range(90)])
    (tmp_path / "nut.xtekct").write_text(NIKON.replace("X=1", "X=0.5\nDetectorPixelSizeY=0.5"))
    done = reconstruct_volume(tmp_path, tmp_path / "a.zarr", ScanOptions(pitch_mm=1), Settings(alpha=0.1))
    assert Store(done.path).placement().voxel == (0.5, 0.5, 0.5)


def test_skyscan_parts_and_its_optical_axis(tmp_path):
    for name, part in (("bone", 0), ("bone~00", 0), ("bone~01", 1)):
        write(tmp_path, np.uint16(20000 * (counts(FAN) / 20000) ** (1 + part)), f"bone~0{part}{{:08}}.tif")
        (tmp_path / f"{name}.log").write_text(
            SKYSCAN + f"Filename Prefix=bone~0{part}\nOptical Axis (line)=4\nImage Rotation=0.23"
        )
    with pytest.raises(InputError, match=r"bone~00, bone~01.*argument dataset"):
        open_scan(tmp_path)
    assert_is(scan := open_scan(tmp_path, ScanOptions(dataset="bone~01")), FAN, gain=2.0)
    assert_is(open_scan(tmp_path / "bone~00.log"), FAN, gain=1.0)
    assert ("from the bottom" in said(scan), "Image Rotation=0.23" in said(scan)) == (True, True)


def test_heltomo_with_a_unit_that_became_nan(tmp_path):
    lengths = {"distanceSourceOrigin": 80, "distanceSourceDetector": 160, "pixelSizePost": 1.0}
    parameters = {
        **lengths,
        "projectName": "x",
        "angles": FAN.angles_deg,
        "distanceUnit": np.nan,
        "pixelSizeUnit": np.nan,
    }
    savemat(tmp_path / "a.mat", {"CtData": {"type": "2D", "sinogram": line_integrals(FAN), "parameters": parameters}})
    assert replace(open_scan(tmp_path / "a.mat").geometry, offset_px=0) == FAN


@pytest.mark.parametrize("kind", ["IMOD's unsigned bytes", "signed bytes", "legacy FEI"])
def test_mrc_dialects(tmp_path, kind):
    stack = counts(air=250)
    data = {"IMOD's unsigned bytes": np.uint8(stack).view(np.int8), "signed bytes": np.int8(stack // 2)}
    with mrcfile.new(tmp_path / "a.mrc", data.get(kind, np.int16(STACK.astype(int) - 32768))) as file:
        if kind == "legacy FEI":
            table = np.zeros((1024, 32), "<f4")
            table[:90, 0], table[:, 11] = ANGLES, 3e-9
            file.set_extended_header(table)
            file.header.label[0] = b"Fei Company (c) Copyright 2003"
    content = bytearray((tmp_path / "a.mrc").read_bytes())
    content[152:160] = b"IMOD\0\0\0\0" if kind.startswith("IMOD") else bytes(8)
    content[208:216] = bytes(8) if kind == "legacy FEI" else content[208:216]
    (tmp_path / "a.mrc").write_bytes(content)
    scan = open_scan(tmp_path / "a.mrc", ScanOptions() if kind == "legacy FEI" else TYPED)
    assert_is(scan, within=0.02)
    assert scan.geometry.pitch_mm == (pytest.approx(3e-6) if kind == "legacy FEI" else None)


def test_zeiss_with_its_reference_and_shifts(tmp_path):
    geometry = replace(FAN, angles_deg=np.arange(120) * 3.0 - 180)
    across, down = np.random.default_rng(0).integers([-3, -1], [4, 2], (120, 2)).T
    views = [np.roll(view, (-y, -x), (0, 1)) * GAIN for view, x, y in zip(counts(geometry), across, down, strict=True)]
    streams = {f"ImageData{k // 100 + 1}/Image{k + 1}": np.uint16(view) for k, view in enumerate(views)}
    whole = {"NoOfImages": 120, "ImageHeight": 5, "ImageWidth": 96, "DataType": 5}
    real = {"Angles": geometry.angles_deg, "PixelSize": 500, "StoRADistance": [-80] * 120, "DtoRADistance": [80] * 120}
    streams |= {f"ImageInfo/{k}": np.int32(v) for k, v in whole.items()} | {
        f"ImageInfo/{k}": np.float32(v) for k, v in real.items()
    }
    streams |= {
        "ReferenceData/Image": np.float32(20000 * GAIN),
        "Alignment/X-Shifts": np.float32(across),
        "Alignment/Y-Shifts": np.float32(down),
    }
    write_compound_file(tmp_path / "a.txrm", ((name, value.tobytes()) for name, value in streams.items()))
    assert_is(scan := open_scan(tmp_path / "a.txrm"), geometry)
    assert replace(scan.geometry, offset_px=0) == geometry


@pytest.mark.parametrize(("version", "scattered"), [(3, False), (3, True), (4, True)])
def test_zeiss_rows_are_read_alone_wherever_their_sectors_lie(tmp_path, monkeypatch, version, scattered):
    views = np.random.default_rng(0).integers(1, 60000, (30, 301, 411), np.uint16)
    whole = {"NoOfImages": 30, "ImageHeight": 301, "ImageWidth": 411, "DataType": 5}
    streams = {f"ImageInfo/{k}": np.int32(v) for k, v in whole.items()} | {"ImageInfo/PixelSize": np.float32(5)}
    streams |= {f"ImageData1/Image{k + 1}": view for k, view in enumerate(views)}
    write_compound_file(path := tmp_path / "a.txrm", ((k, v.tobytes()) for k, v in streams.items()), version, scattered)
    with olefile.OleFileIO(str(path)) as file:
        assert file.openstream("ImageData1/Image30").read() == views[29].tobytes()
    raw = open_raw(path, ScanOptions())
    monkeypatch.delattr(olefile.OleFileIO, "open")
    for key in (np.s_[:, 150:151, :], np.s_[3:5, :, :], np.s_[29:, 290:, 5:9]):
        np.testing.assert_array_equal(raw.data[key], views[key])
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match=r"lacks view .*truncated"):
        raw.data[:, :1, :]


@pytest.mark.parametrize(
    ("views", "flats", "darks", "opened"),
    [
        ("v{}.png", "flat_{}.png", "dark{}.png", ""),
        ("tiffs/raw_{:05}.tiff", "flat_{:05}.tiff", "dark_{:05}.tiff", ""),
        ("tiffs/raw_{:05}.tiff", "flat_{:05}.tiff", "dark_{:05}.tiff", "tiffs"),
        ("Projections/{}.tif", "Flats/{}.tif", "Dark fields/{}.tif", ""),
        ("Projections/{}.tif", "Flats/{}.tif", "Dark fields/{}.tif", "Projections"),
    ],
)
def test_folders_as_people_keep_them(tmp_path, views, flats, darks, opened):
    for names, stack in ((views, VIEWS), (flats, [FLAT] * 3), (darks, [DARK])):
        write((tmp_path / "scan" / names).parent, stack, (tmp_path / names).name)
    (tmp_path / "scan/angles.txt").write_text("\n".join(map(str, [0] * 3 + list(ANGLES) + [178] * 2 + [0] * 2)))
    assert_is(
        open_scan(tmp_path / "scan" / opened, ScanOptions(angles=str(tmp_path / "scan/angles.txt") if opened else None))
    )


def test_typed_flats_and_darks_and_jpeg(tmp_path):
    write(tmp_path / "a/views", VIEWS, "{}.tif")
    write(tmp_path / "b", [FLAT] * 2, "{}.tif")
    assert_is(open_scan(tmp_path / "a/views", TYPED.replace(flats=str(tmp_path / "b"), darks="400")))
    np.save(tmp_path / "row.npy", VIEWS[:, 2])
    np.save(tmp_path / "beam.npy", FLAT[2])
    assert_is(open_scan(tmp_path / "row.npy", TYPED.replace(flats=str(tmp_path / "beam.npy"), darks="400")))
    with pytest.raises(InputError, match=r"have shape \(96,\)|shape"):
        open_scan(tmp_path / "a/views", TYPED.replace(flats=str(tmp_path / "row.npy")))
    write(tmp_path / "c/jpegs", np.uint8(counts(air=250)), "{}.jpg")
    assert_is(scan := open_scan(tmp_path / "c/jpegs", TYPED), within=0.03)
    assert "JPEG" in scan.warnings[0]


@pytest.mark.parametrize("name", ["p_{a:.1f}.tif", "s1_{k:03}_{a:+07.2f}deg.tif", "tilt_{a:.0f}.png", "{a:.2f}_x2.tif"])
def test_the_angle_in_each_files_name(tmp_path, name):
    geometry = replace(PARALLEL, angles_deg=ANGLES - 88)
    write(
        tmp_path,
        counts(geometry),
        [name.format(a=angle, k=(7 * k) % 90) for k, angle in enumerate(geometry.angles_deg)],
    )
    assert_is(open_scan(tmp_path), geometry)


def test_views_on_the_last_axis_and_a_horizontal_axis(tmp_path):
    np.save(tmp_path / "last.npy", np.moveaxis(STACK, 0, 2))
    assert_is(open_scan(tmp_path / "last.npy", TYPED))
    write(tmp_path / "flat", [FLAT.T.copy()], "flat.tif")
    write(tmp_path / "lying", VIEWS.swapaxes(1, 2).copy(), "{}.tif")
    assert_is(open_scan(tmp_path / "lying", TYPED.replace(axis="horizontal", darks="400")))


@pytest.mark.parametrize(
    ("name", "delimiter", "decimal", "encoding", "labels"),
    [
        ("a.csv", ",", ".", "utf-8-sig", ""),
        ("a.csv", ";", ",", "cp1252", ""),
        ("a.txt", "\t", ",", "utf-16", ""),
        ("a.txt", "  ", ".", "ascii", ""),
        ("a.csv", ",", ".", "utf-8", "index"),
        ("a.csv", ";", ",", "utf-8", "angle"),
    ],
)
def test_a_sinogram_as_text(tmp_path, name, delimiter, decimal, encoding, labels):
    rows = [[f"{value:.5f}".replace(".", decimal) for value in view] for view in SINOGRAM]
    if labels:
        firsts = range(90) if labels == "index" else range(0, 180, 2)
        heading = ["", *map(str, range(96))] if labels == "index" else ["angle (deg)", *(f"px{k}" for k in range(96))]
        rows = [heading, *([str(first), *row] for first, row in zip(firsts, rows, strict=True))]
    (tmp_path / name).write_text("My scan\r\n\r\n" + "\r\n".join(map(delimiter.join, rows)), encoding, newline="")
    assert_is(open_scan(tmp_path / name, ScanOptions() if labels == "angle" else TYPED), gain=1)


def test_grey_saved_as_colour_is_read_and_only_a_photograph_is_called_one(tmp_path):
    tifffile.imwrite(tmp_path / "grey.tif", np.stack([counts()[:, 0]] * 3, axis=-1), photometric="rgb")
    assert_is(open_scan(tmp_path / "grey.tif", TYPED), gain=1)
    Image.fromarray(astronaut()).save(tmp_path / "a.jpg")
    for name, words in (
        ("a.jpg", "a photograph"),
        ("a.dcm", "DICOM.*TIFF"),
        ("a.dm4", "Gatan.*MRC"),
        ("a.xyz", "not a kind"),
    ):
        (tmp_path / name).touch()
        with pytest.raises(InputError, match=words) as refusal:
            open_scan(tmp_path / name, TYPED)
        assert ("photograph" in str(refusal.value)) == (name == "a.jpg")


# napari's own reader remarks on the folder of our markers, which must not be a Zarr group.
@pytest.mark.filterwarnings("ignore:Object at doublemodel is not recognized")
def test_what_we_write_opens_elsewhere_with_its_scale(tmp_path):
    from napari.components import ViewerModel
    from napari_builtins.io import napari_get_reader

    np.save(tmp_path / "a.npy", STACK)
    done = reconstruct_volume(
        tmp_path / "a.npy", tmp_path / "a.zarr", TYPED.replace(pitch_mm=0.5), Settings(size=48, alpha=0.1)
    )
    (layer,) = ViewerModel()._add_layer_from_data(*napari_get_reader(str(done.path))(str(done.path))[0])
    assert [level.shape for level in layer.data] == [(5, 48, 48), (3, 24, 24)]
    finish(tiff_job(open_result(done.path), tmp_path / "a.tif"))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"], file.pages[0].resolution) == (
            0.5,
            "mm",
            (1, 1),
        )
    ((levels, arguments, _),) = pytest.importorskip("napari_ome_zarr").napari_get_reader(str(done.path))(str(done.path))
    assert (list(arguments["scale"]), distance(np.asarray(levels[0]), np.asarray(layer.data[0]))) == ([0.5, 1, 1], 0)


def test_a_tables_angle_column_may_be_anywhere_and_a_spreadsheets_error_is_no_comment(tmp_path):
    sinogram, path = line_integrals(), tmp_path / "a.csv"
    header = ",".join([*(f"c{k}" for k in range(96)), "angle"]) + "\n" + "," * 96 + "deg"
    np.savetxt(path, np.column_stack([sinogram, PARALLEL.angles_deg]), delimiter=",", header=header, comments="")
    scan = open_scan(path)
    assert (scan.geometry.angles_deg, distance(scan.sinogram, sinogram) < 1e-6) == (PARALLEL.angles_deg, True)
    path.write_text(path.read_text() + "#DIV/0!" + ",1" * 96)
    with pytest.raises(InputError, match="Line 93"):
        open_scan(path)
