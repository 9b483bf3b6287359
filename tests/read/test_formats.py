import tracemalloc
from dataclasses import replace

import h5py
import imageio.v3 as iio
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import sparse
from scipy.io import savemat
from support import FAN, PARALLEL, counts, distance, line_integrals

from napari_doublemodel import InputError, ScanOptions, open_scan
from napari_doublemodel.save.geometry import load_geometry, save_geometry

ANGLES, SINOGRAM, STACK = np.array(PARALLEL.angles_deg), line_integrals(), counts()
TYPED = ScanOptions(angles="0:2")
FIPS = {"distanceSourceOrigin": 80, "distanceSourceDetector": 160, "pixelSize": 1.0}
FIPS_TEXT = (
    "ProjectName=nut_\nDistanceSourceOrigin=8\nDistanceSourceDetector=16\nDistanceUnit=cm\nNumberImages=90\n"
    "AngleFirst=0\nAngleInterval=4\nPixelSize=1.0\n"
)


def assert_is(scan, geometry, gain=1.0):
    assert distance(scan.sinogram, gain * line_integrals(geometry)) < 2e-3
    assert scan.geometry.angles_deg == pytest.approx(geometry.angles_deg)
    assert scan.geometry.offset_px == pytest.approx(0, abs=0.1)
    assert (scan.geometry.source_origin_mm, scan.geometry.source_detector_mm) == (
        geometry.source_origin_mm,
        geometry.source_detector_mm,
    )


def write_folder(folder, stack, pattern, first=1, **options):
    for number, view in enumerate(stack, first):
        tifffile.imwrite(folder / pattern.format(number), view, photometric="minisblack", **options)


@pytest.mark.parametrize("layout", ["struct", "flat", "3d"])
def test_fips_mat_layouts(tmp_path, layout):
    sinogram, parameters = line_integrals(FAN), {**FIPS, "angles": FAN.angles_deg}
    struct = {
        "type": "2d",
        "sinogram": sinogram,
        "parameters": {**parameters, "pixelSize": 0.25, "pixelSizePost": 1.0},
    }
    cone = {**struct, "type": "3D", "sinogram": sinogram.T[:, :, None] * np.ones(5)}
    savemat(
        tmp_path / "a.mat",
        {"struct": {"CtData": struct}, "flat": {"sinogram": sinogram, **parameters}, "3d": {"CtData": cone}}[layout],
    )
    scan = open_scan(tmp_path / "a.mat")
    assert_is(scan, FAN)
    assert scan.geometry.pitch_mm == 1


def test_a_mat_with_only_a_matrix_and_m(tmp_path):
    savemat(tmp_path / "a.mat", {"A": sparse.eye(500).tocsc(), "m": SINOGRAM.T, "normA": 3.0})
    assert_is(open_scan(tmp_path / "a.mat", TYPED.replace(transpose=True)), PARALLEL)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".h5"])
def test_own_keys_are_found_named_and_asked_about(tmp_path, suffix):
    def save(**arrays):
        if suffix == ".h5":
            with h5py.File(path, "w") as file:
                file.update(arrays)
        else:
            savemat(path, arrays) if suffix == ".mat" else np.savez(path, **arrays)

    path = tmp_path / f"own{suffix}"
    save(mitta=SINOGRAM.T, kulmat=np.deg2rad(ANGLES), kuva=np.ones((64, 64)))
    scan = open_scan(path)
    assert_is(scan, PARALLEL)
    assert "mitta" in scan.notes[0]
    assert "kulmat" in scan.notes[0]
    save(low=SINOGRAM, high=2 * SINOGRAM, theta=ANGLES)
    with pytest.raises(InputError, match=r"several.*argument dataset"):
        open_scan(path)
    assert_is(open_scan(path, ScanOptions(dataset="high")), PARALLEL, 2)
    save(recon=np.ones((64, 64)), note=3.0)
    with pytest.raises(InputError, match=r"no sinogram.*recon"):
        open_scan(path)


def write_by_page(path, stack):
    with tifffile.TiffWriter(path) as file:
        for view in stack:
            file.write(view)


@pytest.mark.parametrize(
    ("name", "write", "gain"),
    [
        ("a.npy", lambda path: np.save(path, SINOGRAM), 1),
        ("a.npy", lambda path: np.save(path, np.asfortranarray(STACK)), 1.2),
        ("a.TIF", lambda path: tifffile.imwrite(path, SINOGRAM, byteorder=">"), 1),
        ("a.tif", lambda path: tifffile.imwrite(path, SINOGRAM, compression="zlib"), 1),
        ("a.tif", lambda path: tifffile.imwrite(path, STACK, imagej=True), 1.2),
        ("a.tif", lambda path: tifffile.imwrite(path, STACK, compression="zlib", rowsperstrip=2), 1.2),
        ("a.tif", lambda path: write_by_page(path, STACK), 1.2),
        ("a.tif", lambda path: Image.fromarray(STACK[:, 0]).save(path, compression="tiff_lzw"), 1),
        ("a.png", lambda path: iio.imwrite(path, STACK[:, 0]), 1),
    ],
)
def test_bare_arrays(tmp_path, name, write, gain):
    write(tmp_path / name)
    np.savetxt(tmp_path / "angles.csv", ANGLES, header="angle")
    assert_is(open_scan(tmp_path / name, ScanOptions(angles=str(tmp_path / "angles.csv"))), PARALLEL, gain)


def test_mrc_with_its_tilts(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", STACK[::-1], voxel_size=20.0)
    np.savetxt(tmp_path / "a.tlt", ANGLES[::-1])
    scan = open_scan(tmp_path / "a.mrc")
    assert_is(scan, PARALLEL, 1.2)
    assert scan.geometry.pitch_mm == pytest.approx(2e-6)


def detector_counts():
    gain = np.random.default_rng(0).uniform(0.7, 1.3, STACK.shape[1:])
    return STACK * gain + 300, np.stack([20000 * gain + 300] * 3), np.full((2, *gain.shape), 300.0)


@pytest.mark.parametrize("axes", ["theta:y:x", "y:theta:x"])
def test_data_exchange(tmp_path, axes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, frames in zip(("data", "data_white", "data_dark"), detector_counts(), strict=True):
            file[f"exchange/{name}"] = frames.swapaxes(0, 1) if axes[0] == "y" else frames
            file[f"exchange/{name}"].attrs["axes"] = axes
        file.create_dataset("exchange/theta", data=np.deg2rad(ANGLES)).attrs["units"] = b"rad"
        file.create_dataset("measurement/instrument/detector/actual_pixel_size_x", data=6.5).attrs["units"] = "µm"
    scan = open_scan(tmp_path / "a.h5")
    assert_is(scan, PARALLEL, 1.2)
    assert scan.geometry.pitch_mm == pytest.approx(0.0065)
    assert (
        distance(
            open_scan(tmp_path / "a.h5", ScanOptions(flat_field=False, values="intensities")).sinogram,
            scan.sinogram,
        )
        > 0.1
    )


def test_nxtomo_with_an_external_link(tmp_path):
    views, flats, darks = detector_counts()
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["frames"] = np.concatenate([darks, views[:40], flats, 0 * darks, views[40:]])
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        detector = file.create_group("entry0/instrument/detector")
        detector["data"], detector["image_key"] = (
            h5py.ExternalLink("frames.h5", "frames"),
            np.repeat([2, 0, 1, 3, 0], [2, 40, 3, 2, 50]),
        )
        detector.create_dataset("x_pixel_size", data=5e-4).attrs["units"] = "m"
        angles = np.concatenate([[0, 0], ANGLES[:40], [0] * 5, ANGLES[40:]])
        file.create_dataset("entry0/sample/rotation_angle", data=angles).attrs["units"] = "degree"
        file["entry0/loop"], file["entry0/lost"] = file["entry0"], h5py.ExternalLink("lost.h5", "x")
    scan = open_scan(tmp_path / "a.nxs")
    assert_is(scan, PARALLEL, 1.2)
    assert scan.geometry.pitch_mm == pytest.approx(0.5)
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(InputError, match=r"frames\.h5, which is missing"):
        open_scan(tmp_path / "a.nxs")


def test_a_folder_is_read_in_natural_order_without_its_strays(tmp_path):
    views, flats, darks = detector_counts()
    write_folder(tmp_path, views, "View {}.TIF")
    write_folder(tmp_path, flats, "flat_{}.tif")
    write_folder(tmp_path, darks[:1], "dark.tif")
    write_folder(tmp_path, [np.ones((9, 9))], "overview.tif")
    (tmp_path / "._View 3.TIF").write_text("resource fork")
    (tmp_path / "notes.txt").write_text("x=1")
    assert_is(open_scan(tmp_path, TYPED), PARALLEL, 1.2)
    (tmp_path / "View 17.TIF").unlink()
    scan = open_scan(tmp_path, TYPED)
    assert "number 17" in scan.warnings[0]
    assert_is(scan, replace(PARALLEL, angles_deg=np.delete(ANGLES, 16)), 1.2)
    (tmp_path / "View 20.TIF").write_bytes((tmp_path / "View 20.TIF").read_bytes()[:900])
    with pytest.raises(InputError, match=r"View 20\.TIF.*truncated"):
        open_scan(tmp_path, TYPED)


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize(
    ("name", "text", "pattern", "first"),
    [
        ("nut_.txt", FIPS_TEXT, "nut_{:04}.tif", 1),
        (
            "a.xtekct",
            "Name=nut\nSrcToObject=80\nSrcToDetector=160\nProjections=90\nAngularStep=4\n"
            "DetectorPixelSizeX=1\nWhiteLevel=20000",
            "nut_{:04}.tif",
            1,
        ),
        (
            "a.log",
            "Filename Prefix=nut01\nObject to Source (mm)=80\nCamera to Source (mm)=160\n"
            "Number of Files=90\nRotation Step (deg)=4\nImage Pixel Size (um)=500\n"
            "Optical Axis (line)=2",
            "nut01{:08}.tif",
            0,
        ),
    ],
)
def test_scanner_folders(tmp_path, name, text, pattern, first, turn):
    geometry = replace(FAN, angles_deg=np.arange(90) * 4.0 * turn)
    write_folder(tmp_path, counts(geometry), pattern, first)
    (tmp_path / name).write_text(text)
    options = ScanOptions(reverse=True) if turn < 0 and name == "nut_.txt" else ScanOptions()
    assert_is(open_scan(tmp_path / name, options), geometry, 1.2)
    (tmp_path / pattern.format(first)).unlink()
    scan = open_scan(tmp_path, options)
    assert f"number {first})" in scan.warnings[0]
    assert_is(scan, replace(geometry, angles_deg=geometry.angles_deg[1:]), 1.2)
    assert open_scan(tmp_path, options.replace(pitch_mm=0.9)).geometry.pitch_mm == 0.9


def test_only_the_rows_needed_are_held_in_memory(tmp_path):
    row = counts(FAN, rows=1)
    write_folder(tmp_path, (np.repeat(view, 2000, axis=0) for view in row), "nut_{:04}.tif")
    (tmp_path / "nut_.txt").write_text(FIPS_TEXT)
    open_scan(tmp_path)
    tracemalloc.start()
    assert_is(open_scan(tmp_path), FAN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < row.nbytes * 2000 / 5


@pytest.mark.parametrize("suffix", [".mat", ".npy", ".npz", ".tif", ".png", ".h5", ".mrc"])
@pytest.mark.parametrize("share", [0, 0.6])
def test_a_truncated_file_is_named(tmp_path, suffix, share):
    path = tmp_path / f"cut{suffix}"
    with h5py.File(tmp_path / "cut.h5", "w") as file:
        file["sinogram"] = SINOGRAM
    writers = {
        ".mat": lambda p, a: savemat(p, {"sinogram": a}),
        ".npy": np.save,
        ".npz": np.savez,
        ".tif": tifffile.imwrite,
        ".png": iio.imwrite,
        ".h5": lambda p, a: None,
        ".mrc": mrcfile.write,
    }
    writers[suffix](path, STACK[:, 0])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"cut\{suffix}.*truncated"):
        open_scan(path, TYPED)


def test_a_typed_geometry_is_kept_for_the_next_scan(tmp_path):
    options = ScanOptions(
        beam="fan", angles="-3:0.5", source_origin_mm=110, offset_px="auto", reverse=False, stripes=True
    )
    save_geometry(options, tmp_path / "g.json")
    assert load_geometry(tmp_path / "g.json") == options
