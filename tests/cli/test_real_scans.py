import json

import numpy as np
import pytest
import tifffile
from scipy.io import loadmat
from skimage.transform import resize

from napari_doublemodel import InputError, ScanOptions, Settings, choose_alpha, open_scan

WALNUT = (
    "--beam",
    "fan",
    "--source-origin",
    110,
    "--source-detector",
    300,
    "--pitch",
    0.35,
    "--angles",
    "0:3",
)


def test_htc_matches_the_organisers_reconstruction(cli, data, tmp_path):
    assert cli("run", data / "htc2022/htc2022_ta_full.mat", "--views", 60, "--out", tmp_path)[0] == 0
    run, ours = (
        json.loads((tmp_path / "run.json").read_text()),
        tifffile.imread(tmp_path / "reconstruction.tif"),
    )
    assert (run["status"], len(run["warnings"]), len(run["steps"]) <= 8) == ("converged", 1, True)
    assert run["findings"][0]["remedy"] == ["--hardening", "auto"]
    theirs = loadmat(data / "htc2022/htc2022_ta_full_recon_fbp.mat")["reconFullFbp"] / 0.148322
    ours = resize(ours, (560, 560))[24:-24, 24:-24]
    solid = theirs > theirs.max() / 2
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] >= 0.98
    assert ours[solid].mean() == pytest.approx(theirs[solid].mean(), rel=0.05)


@pytest.mark.parametrize("controller", ["fast", "paper"])
@pytest.mark.parametrize(("regularizer", "target"), [("tv", 0.95), ("tikhonov", 0.8)])
def test_the_2015_walnut(cli, data, tmp_path, regularizer, target, controller):
    flags = "--regularizer", regularizer, "--controller", controller, "--out", tmp_path, "--size", 164, "--views", 60
    assert cli("run", data / "walnut-2015/walnut_sinogram.png", *WALNUT, *flags)[0] == 0
    run = json.loads((tmp_path / "run.json").read_text())
    assert run["status"] == "converged"
    assert run["ssim"] == pytest.approx(target, abs=0.003 if controller == "fast" else 0.05)
    assert run["geometry"]["offset_px"] == pytest.approx(-0.75, abs=0.5)
    assert run["residual"] < 0.04


@pytest.mark.parametrize(
    ("name", "options", "shape", "offset_px"),
    [
        ("htc2022/htc2022_tb_full.mat", {}, (720, 560), -0.2),
        ("htc2022/htc2022_solid_disc_full.mat", {}, (720, 560), -0.2),
        ("htc2022-limited/ta_subsample73.mat", {}, (61, 560), 0),
        ("htc2022-limited/tb_subsample_90.mat", {}, (181, 560), 0),
        ("htc2022-limited/htc2022_ta_sparse_example.mat", {}, (121, 560), 0),
        ("quail/QuailChestPhantomALow_ct_project_2d.mat", {}, (720, 552), -0.35),
        ("tooth/tooth.h5", {}, (181, 640), -23.5),
        (
            "pepper-low-dose",
            {"source_origin_mm": 410.66, "source_detector_mm": 553.74, "pitch_mm": 0.4, "angles": "0:3"},
            (120, 280),
            0,
        ),
    ],
)
def test_every_scan_opens_and_fits_its_data(data, name, options, shape, offset_px):
    scan = open_scan(data / name, ScanOptions(**options))
    assert scan.sinogram.shape == shape
    assert scan.geometry.offset_px == pytest.approx(offset_px, abs=0.5)
    coarse = Settings(size=56)
    result = choose_alpha(open_scan(data / name, ScanOptions(**options, views=30), coarse), coarse.replace(target=0.9))
    assert result.steps[-1].residual < 0.05
    assert not any("geometry" in warning for warning in result.warnings)


def test_a_nexus_file_with_broken_links(data):
    scan = open_scan(data / "k11/k11-18014.nxs")
    assert scan.sinogram.shape == (3001, 26)
    assert np.ptp(scan.geometry.angles_deg) == pytest.approx(180, abs=0.1)
    assert "100 flats and 100 darks" in scan.notes[0]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "scanner-metadata/20201111_walnut_.txt",
            "721 views from 0° in steps of 0.5°, source-origin 210.66 mm.*pitch 0.05 mm",
        ),
        (
            "scanner-metadata/radiogram.xtekct",
            "3142 views from 3.365°.*source-detector 1127.46 mm, pitch 0.2 mm",
        ),
        ("scanner-metadata/Control01.log", "3979 views.*0.05°, source-origin 40.03 mm.*pitch 0.0088 mm"),
        ("htc2022/htc2022_ta_full_recon_fbp.mat", "no sinogram"),
    ],
)
def test_files_without_views_say_what_they_hold(data, name, words):
    with pytest.raises(InputError, match=words):
        open_scan(data / name)


def test_the_tooth_as_a_volume(cli, data, tmp_path):
    out = "--out", tmp_path / "a.zarr", "--tiff", tmp_path / "a.tif"
    assert cli("volume", data / "tooth/tooth.h5", "--size", 128, *out)[0] == 0
    lower, upper = tifffile.imread(tmp_path / "a.tif")
    assert np.corrcoef(lower.ravel(), upper.ravel())[0, 1] > 0.99
