"""The methods paragraph, a voxel size that is given afterwards, and a batch that exports."""

import json

import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
from support import line_integrals

from napari_doublemodel import InputError, ScanOptions, Settings, choose_alpha, export_result, open_scan
from napari_doublemodel.batch import clock


def result_of(**options):
    return choose_alpha(
        open_scan(line_integrals(noise=0.01), ScanOptions(angles="0:2", **options)), Settings(size=32, algorithm="fbp")
    )


def test_a_voxel_size_gives_what_the_pitch_would_have_and_the_methods_travel(tmp_path):
    with_pitch, without = result_of(pitch_mm=0.5), result_of()
    record = export_result(without, tmp_path / "a.nrrd", voxel_size_mm=1.5)
    image = SimpleITK.ReadImage(tmp_path / "a.nrrd")
    assert (image.GetSpacing(), record["unit"], record["warnings"]) == (pytest.approx((1.5,) * 3), "/mm", [])
    np.testing.assert_allclose(SimpleITK.GetArrayFromImage(image)[0], with_pitch.reconstruction, atol=1e-6)
    assert image.GetMetaData("methods") == record["methods"].replace("°", " degrees")

    methods = export_result(with_pitch, tmp_path / "series", format="dicom")["methods"]
    assert "from 90 parallel-beam views over 180° on a 32 x 32 grid of 1.5 mm pixels" in methods
    assert pydicom.dcmread(tmp_path / "series/slice_0000.dcm").DerivationDescription == methods
    assert json.loads((tmp_path / "series/export.json").read_text("utf-8"))["methods"] == methods
    with pytest.raises(InputError, match=r"already gives the voxels a size of 1\.5 mm"):
        export_result(with_pitch, tmp_path / "b.nrrd", voxel_size_mm=1)


def test_a_batch_exports_what_is_missing_or_stale_and_nothing_of_the_user_s(cli, tmp_path):
    np.save(tmp_path / "a.npy", line_integrals(noise=0.01))
    words = (
        "batch",
        tmp_path / "a.npy",
        "--angles",
        "0:2",
        "--size",
        32,
        "--algorithm",
        "fbp",
        "--out",
        tmp_path / "out",
    )
    exported = tmp_path / "out/exported/a.tif"
    assert (cli(*words)[0], cli(*words, "--bits", 8)[0], cli(*words, "--export", "tiff")[0]) == (0, 2, 0)
    first, written = tifffile.imread(exported), exported.stat().st_mtime_ns
    assert (cli(*words, "--export", "tiff")[0], exported.stat().st_mtime_ns) == (0, written)

    np.save(tmp_path / "a.npy", 2 * line_integrals(noise=0.01))
    cli(*words, "--export", "tiff")
    np.testing.assert_allclose(tifffile.imread(exported), 2 * first, atol=1e-3)

    exported.write_text("mine")
    assert (cli(*words, "--export", "tiff", "--bits", 8)[0], exported.read_text()) == (3, "mine")
    assert "It was not exported" in (tmp_path / "out/summary.csv").read_text("utf-8-sig")
    assert cli(*words, "--export", "dicom")[0] == 0
    assert (tmp_path / "out/exported/a-dicom/slice_0000.dcm").exists()


def test_the_time_left_counts_only_the_scans_that_were_reconstructed(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock.time, "monotonic", lambda: now[0])
    batch = clock.Clock(5)
    batch.end_scan(counts=False)
    assert batch.progress("b").text == "Scan 2 of 5: b"
    now[0] = 600
    batch.end_scan(counts=True)
    now[0] = 900
    assert batch.progress("c").text == "Scan 3 of 5: c. About 25 min left in all."
