"""Exports, as SimpleITK and pydicom read them."""

import json
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from PIL import Image
from scipy import ndimage
from support import HELIX_FLAGS, SMALL, cone_integrals, hand_of, helix_views, scan_of

from napari_doublemodel import (
    InputError,
    ScanOptions,
    Settings,
    choose_alpha,
    export_result,
    open_scan,
    reconstruct_volume,
    save_run,
)
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.records import last_measurement
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.export.write import export_job
from napari_doublemodel.save.drafts import draft_beside
from napari_doublemodel.save.figures import check_figure, save_figure
from napari_doublemodel.volume.reading import open_result

CONE = ScanOptions(
    beam="cone", angles="0:15", pitch_mm=1.5, source_origin_mm=51, source_detector_mm=102, transpose=False
)


@pytest.fixture(scope="module")
def helix(tmp_path_factory):
    """From an array in memory."""
    views = helix_views()
    done = reconstruct_volume(views, tmp_path_factory.mktemp("export") / "helix.zarr", CONE, Settings(alpha=0.003))
    np.testing.assert_array_equal(views, helix_views())
    return done.path, zarr.open_group(done.path, mode="r")["0"][:]


def read(path):
    if path.is_file():
        return sitk.ReadImage(path)
    return sitk.ReadImage(sorted(path.glob("*.tif")) or sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)))


@pytest.mark.parametrize(
    ("name", "kind", "bits"),
    [
        *((name, None, bits) for name in ("a.tif", "a.nrrd") for bits in (8, 16, 32)),
        ("a", "tiff", 16),
        ("a", "dicom", 16),
    ],
)
def test_values_spacing_and_hand_survive(helix, tmp_path, name, kind, bits):
    path, volume = helix
    record = export_result(path, tmp_path / name, format=kind, bits=bits)
    image = read(tmp_path / name)
    values = sitk.GetArrayFromImage(image)
    if kind != "dicom":  # there ITK has applied the formula itself
        values = record["intercept"] + record["slope"] * values
    np.testing.assert_allclose(values, volume, atol=0 if bits == 32 else 0.51 * record["slope"])
    n_axes = 3 if name == "a.nrrd" or kind == "dicom" else 2  # TIFF has no tag for the distance between slices
    assert image.GetSpacing()[:n_axes] == pytest.approx((0.75,) * n_axes)
    assert (hand_of(values), np.linalg.det(np.reshape(image.GetDirection(), (3, 3))), record["clipped"]) == (
        "right",
        1,
        0,
    )


def test_one_range_is_recorded_and_what_it_clips_is_reported(cli, helix, tmp_path):
    path, volume = helix
    status, printed = cli("export", path, tmp_path / "a.tif", "--bits", 8, "--range", "0:0.05")
    assert (status, f"{100 * np.mean(volume > 0.05 * 255.5 / 255):.2g} % of the voxels were clipped" in printed) == (
        0,
        True,
    )
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        said = file.imagej_metadata
        np.testing.assert_allclose(said["c0"] + said["c1"] * file.asarray(), volume.clip(0, 0.05), atol=1e-4)
    assert (said["min"], said["max"], said["spacing"], said["unit"]) == (
        0,
        pytest.approx(255),
        pytest.approx(0.075),
        "cm",
    )


def test_the_display_range_is_the_whole_volumes(helix, tmp_path):
    export_result(helix[0], tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.imagej_metadata["max"] == pytest.approx(np.percentile(helix[1], 99.9), rel=0.01)


@pytest.mark.parametrize("water", [None, 0.02])
def test_dicom_claims_hounsfield_units_only_with_water_and_invents_no_patient(helix, tmp_path, water):
    export_result(helix[0], tmp_path / "a", format="dicom", water=water)
    images = [pydicom.dcmread(path) for path in sorted((tmp_path / "a").glob("*.dcm"))]
    first = images[0]
    assert (first.RescaleType == "HU", first.PatientName, first.PatientID) == (bool(water), "", "")
    assert all(first[name].value.is_valid for name in first.dir("UID"))
    assert (
        len({each.SOPInstanceUID for each in images})
        == len({each.file_meta.MediaStorageSOPInstanceUID for each in images})
        == 24
    )
    if water:
        np.testing.assert_allclose(sitk.GetArrayFromImage(read(tmp_path / "a")), helix[1] * 5e4 - 1000, atol=0.51)


def test_a_zoom_is_exported_in_its_place(tmp_path):
    scan = replace(scan_of(), origin={"path": None})
    export_result(choose_alpha(scan, Settings(size=32, center=(6, -5), alpha=0.03)), tmp_path / "a.nrrd")
    assert read(tmp_path / "a.nrrd").GetOrigin() == pytest.approx((22, 11, 0))


def test_only_our_own_exports_are_replaced_and_never_a_run(helix, tmp_path):
    save_run(choose_alpha(scan_of(), SMALL.replace(alpha=0.03)), run := tmp_path / "run")
    (tmp_path / "mine.nrrd").write_text("mine")
    for out, why in ((tmp_path / "mine.nrrd", "not written by"), (run / "reconstruction.tif", "never replaced")):
        with pytest.raises(InputError, match=why):
            export_result(run, out, overwrite=True)
    export_result(helix[0], run, format="tiff")
    with pytest.raises(InputError, match="overwrite=True"):
        export_result(run, run, format="tiff")
    export_result(run, run, format="dicom", overwrite=True)
    assert [path.name for path in run.glob("slice_*")] == list(json.loads((run / "export.json").read_text())["files"])
    assert open_result(run).shape == (1, 64, 64)


@pytest.mark.parametrize(
    "words",
    [
        ("export", "HELIX", "a.nii"),
        ("export", "HELIX", "a.nrrd", "--format", "dicom"),
        ("export", "HELIX", "a", "--format", "dicom", "--bits", 8),
        ("export", "HELIX", "a.tif", "--range", "2:1"),
        ("export", "scan.npy", "a.tif"),
        ("volume", "scan.npy", *HELIX_FLAGS, "--out", "a.zarr", "--tiff", "a.nrrd"),
        ("volume", "scan.npy", *HELIX_FLAGS, "--out", "a.tif"),
        ("run", "scan.npy", *HELIX_FLAGS, "--out", "a.tif"),
        ("batch", "scan.npy", *HELIX_FLAGS, "--out", "a.csv"),
    ],
)
def test_a_wrong_request_is_refused_before_the_work(cli, helix, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", helix_views())
    status, printed = cli(*(helix[0] if word == "HELIX" else word for word in words))
    assert (status, len(printed.strip().splitlines()), [path.name for path in tmp_path.iterdir()]) == (
        2,
        1,
        ["scan.npy"],
    )


@pytest.mark.parametrize("name", ["a.tif", "a.nrrd"])
def test_an_export_streams_and_a_stopped_one_leaves_nothing(helix, tmp_path, name):
    plane = np.random.default_rng(0).random((256, 256), np.float32)
    stack = open_result(helix[0]).with_image(plane)
    stack = replace(stack, placement=replace(stack.placement, shape=(400, 256, 256)))
    job = export_job(stack, tmp_path / name, ExportOptions(value_range="0:1"), overwrite=False)
    next(job), next(job), job.close()
    assert not list(tmp_path.iterdir())
    tracemalloc.start()
    finish(export_job(stack, tmp_path / name, ExportOptions(bits="8"), overwrite=False))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.3 * 400 * plane.nbytes


def test_a_slice_and_a_frame_open_from_an_array():
    views = helix_views()
    scan = open_scan(np.stack([views, 2 * views]), CONE.replace(frame=1, row=11, air=False))
    np.testing.assert_allclose(scan.sinogram, 2 * views[:, 11], atol=1e-6)


@pytest.mark.parametrize("name", ["a.tif", "a.nrrd"])
def test_an_edited_export_is_never_replaced(helix, tmp_path, name):
    for bits in (8, 16):
        export_result(helix[0], out := tmp_path / name, bits=bits, overwrite=True)
    edited = bytearray(out.read_bytes())
    edited[len(edited) // 2] ^= 1
    out.write_bytes(edited)
    with pytest.raises(InputError, match="has been changed"):
        export_result(helix[0], out, overwrite=True)
    assert (out.read_bytes(), list(tmp_path.iterdir())) == (edited, [out])


@pytest.mark.parametrize("name", ["a.png", "a.pdf"])
def test_an_edited_figure_is_never_replaced(tmp_path, name):
    save_figure(
        result := choose_alpha(scan_of(), SMALL.replace(alpha=0.03)),
        {"one": last_measurement(result)},
        [],
        out := tmp_path / name,
    )
    check_figure(out, (), overwrite=True)
    if name == "a.png":
        with Image.open(out) as picture:
            picture.verify()
    out.write_bytes(out.read_bytes() + b"% a note")
    with pytest.raises(InputError, match="has been changed"):
        check_figure(out, (), overwrite=True)


def test_a_damaged_slice_is_named_and_a_resume_makes_it_again(helix, tmp_path):
    path = shutil.copytree(helix[0], tmp_path / "a.zarr")
    (chunk := path / "0/9/0/0").write_bytes(bytes(chunk.stat().st_size))
    with pytest.raises(InputError, match=r"Slice 9 .* Resume"):
        export_result(path, tmp_path / "a.tif")
    reconstruct_volume(helix_views(), path, CONE, Settings(alpha=0.003))
    export_result(path, tmp_path / "a.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), helix[1])


@pytest.mark.parametrize(
    ("value", "asked", "why"),
    [
        (np.inf, {"bits": 16}, "infinite"),
        (np.nan, {"value_range": (0, 1)}, "NaN"),
        (0, {"water": 1e-300}, r"\(water\)"),
        (0, {"water": 1e300}, r"\(water\)"),
        (0, {"value_range": (0, 1e-320), "bits": 8}, "value_range"),
        (0, {"water": 0.02, "unit": "m"}, "not given per length"),
    ],
)
def test_numbers_that_no_file_can_hold_are_refused(tmp_path, value, asked, why):
    result = choose_alpha(scan_of(), SMALL.replace(alpha=0.03))
    result.reconstruction[3, 3] = value
    with pytest.raises(InputError, match=why):
        export_result(result, tmp_path / "a.nrrd", **asked)
    assert not list(tmp_path.iterdir())


def test_full_clipping_reads_as_a_hundred_percent(cli, helix, tmp_path):
    assert " 100 % of" in cli("export", helix[0], tmp_path / "a.tif", "--bits", 8, "--range", "5:6")[1]


@pytest.mark.slow
def test_the_drafts_of_a_killed_export_are_removed_and_those_under_way_are_not(helix, tmp_path):
    leave = "from napari_doublemodel.save.drafts import *; draft_beside(Path('a.tif')).touch()"
    subprocess.run([sys.executable, "-c", leave], cwd=tmp_path, check=True)
    (living := draft_beside(tmp_path / "b.tif")).touch()
    assert len(list(tmp_path.iterdir())) == 2
    export_result(helix[0], tmp_path / "a.tif")
    assert set(tmp_path.iterdir()) == {living, tmp_path / "a.tif"}


def test_the_fdk_image_is_exported_like_its_volume(helix, tmp_path):
    fdk = export_result(shutil.copytree(helix[0] / "doublemodel/fdk.zarr", tmp_path / "fdk.zarr"), tmp_path / "a.nrrd")
    assert (fdk["warnings"], fdk["origin"]) == ([], export_result(helix[0], tmp_path / "b.nrrd")["origin"])


def test_dicom_per_metre_survives_rounding_and_is_advised(helix, tmp_path):
    assert "--unit m" in export_result(helix[0], tmp_path / "mm", format="dicom")["warnings"][0]
    record = export_result(helix[0], tmp_path / "m", format="dicom", unit="m")
    assert (record["unit"], record["warnings"]) == ("/m", [])
    np.testing.assert_allclose(sitk.GetArrayFromImage(read(tmp_path / "m")), 1000 * helix[1], atol=0.01)
    if shutil.which("dcm2pnm"):
        subprocess.run(["dcm2pnm", "+Wi", "1", "+on", tmp_path / "m/slice_0012.dcm", tmp_path / "a.png"], check=True)
        assert np.corrcoef(np.ravel(Image.open(tmp_path / "a.png")), helix[1][12].ravel())[0, 1] > 0.98


@pytest.mark.parametrize("value_range", [None, (-1000, 64535)])
def test_large_hounsfield_values_do_not_look_like_16_bit_integers(helix, tmp_path, value_range):
    water = float(helix[1].max()) / 50
    record = export_result(helix[0], tmp_path / "a", format="dicom", water=water, value_range=value_range)
    assert not float(np.float32(record["slope"])).is_integer()
    assert sitk.GetArrayFromImage(read(tmp_path / "a")).max() == pytest.approx(49000, abs=2)


@pytest.mark.slow
def test_all_the_grids_of_one_scan_lie_in_one_frame(tmp_path, rough_checks):
    ball = cone_integrals(balls=[(0.3, 0.2, 0.2, 0.2, 0.05)], rows=24, noise=0.01)
    options = ScanOptions(beam="cone", angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136)
    grids = [{"size": 24}, {"size": 32, "pixel_size_mm": 0.5}, {"size": 16, "center": (3, -2)}]
    results = [
        reconstruct_volume(ball, tmp_path / f"{k}.zarr", options, Settings(alpha=0.002, **grid))
        for k, grid in enumerate(grids)
    ]
    results.append(choose_alpha(open_scan(ball, options.replace(row=16, binning=2)), Settings(alpha=0.002)))
    centres, frames = [], set()
    for number, result in enumerate(results):
        export_result(result, folder := tmp_path / str(number), format="dicom")
        image, first = read(folder), pydicom.dcmread(folder / "slice_0000.dcm")
        middle = ndimage.center_of_mass(sitk.GetArrayFromImage(image).clip(0.02) - 0.02)
        centres.append(image.TransformContinuousIndexToPhysicalPoint(middle[::-1]))
        frames.add((first.StudyInstanceUID, first.FrameOfReferenceUID))
    assert (np.ptp(centres, axis=0).max() < 0.25, len(frames)) == (True, 1)
    export_result(choose_alpha(open_scan(2 * ball, options), Settings(alpha=0.002)), tmp_path / "other", format="dicom")
    assert pydicom.dcmread(tmp_path / "other/slice_0000.dcm").StudyInstanceUID != first.StudyInstanceUID
