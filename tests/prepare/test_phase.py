"""Paganin's phase retrieval, on fringes from Fresnel propagation."""

from functools import cache

import h5py
import numpy as np
import pytest
from fresnel import DELTA_BETA, ENERGY_KEV, fringes
from support import cone_integrals, cone_truth, distance

from napari_doublemodel import (
    Geometry,
    InputError,
    ScanOptions,
    Settings,
    VolumeOptions,
    choose_alpha,
    load_run,
    open_scan,
    reconstruct_volume,
    save_run,
)
from napari_doublemodel.opening import open_raw
from napari_doublemodel.volume.store import Store

BALLS = [(0, 0, 0, 0.7, 0.08), (0.25, 0.15, 0, 0.2, -0.08), (-0.25, -0.2, 0.1, 0.15, -0.08)]
ANGLES = np.arange(48) * 7.5
BEAMS = {"parallel": (Geometry(ANGLES, 48, 0.004), 60), "cone": (Geometry(ANGLES, 48, 0.016, 80, 320), 240)}


@cache
def views_of(beam, photons=None):
    return fringes(BEAMS[beam][0], 40, BALLS, BEAMS[beam][1], photons)


def options_of(beam, **more):
    geometry, propagation_mm = BEAMS[beam]
    lengths = {"propagation_mm": propagation_mm}
    if beam == "cone":
        lengths = {"beam": "cone", "source_origin_mm": 80, "source_detector_mm": 320}
    given = {"angles": "0:7.5", "pitch_mm": geometry.pitch_mm, "flats": "1", "transpose": False, "offset_px": 0}
    return ScanOptions(**given, **lengths, energy_kev=ENERGY_KEV, delta_beta=DELTA_BETA).replace(**more)


@pytest.mark.parametrize("beam", BEAMS)
def test_the_fringes_become_the_attenuation(beam):
    truth = cone_integrals(BEAMS[beam][0], 40, BALLS, rays=3)[:, 19]
    plain, retrieved = (
        open_scan(views_of(beam), options_of(beam, delta_beta=each, row=19)) for each in (None, DELTA_BETA)
    )
    assert (distance(plain.sinogram, truth) > 0.5, "--delta-beta" in plain.findings[0].message) == (True, True)
    assert (distance(retrieved.sinogram, truth) < 0.08, retrieved.findings) == (True, ())


@pytest.mark.slow
def test_auto_still_finds_its_alpha_and_the_run_repeats(tmp_path):
    np.save(tmp_path / "a.npy", views_of("parallel", 1e5))
    scan, truth = open_scan(tmp_path / "a.npy", options_of("parallel", row=19)), cone_truth(48, 40, BALLS)[19]
    chosen = choose_alpha(scan, Settings(target="auto"))
    others = (choose_alpha(scan, Settings(alpha=chosen.alpha * 2.0**k)) for k in (-4, -2, -1, 1, 2, 4))
    least = min(distance(each.reconstruction, truth) for each in others)
    assert distance(chosen.reconstruction, truth) < 1.12 * least
    save_run(chosen, tmp_path / "run")
    assert load_run(tmp_path / "run").scan.origin["preparation"]["phase_retrieval"]["delta_beta"] == DELTA_BETA


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["slices", "3d"])
def test_a_few_rows_come_out_as_they_do_in_the_whole_volume(tmp_path, mode, rough_checks):
    options, settings = options_of("parallel", mode=mode, tilt_deg=0, delta_beta=60), Settings(algorithm="fbp")
    whole, part = (
        Store(reconstruct_volume(views_of("parallel"), tmp_path / name, options, settings, extent).path).array()[:]
        for name, extent in (("a.zarr", None), ("b.zarr", VolumeOptions(rows="16:19")))
    )
    assert distance(part, whole[16:19]) < 2e-3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"energy_kev": None}, "energy_kev"),
        ({"propagation_mm": None}, "propagation_mm"),
        ({"pitch_mm": None}, "pitch_mm"),
        ({"energy_kev": 0.02}, "would blur"),
    ],
)
def test_what_is_missing_or_mistyped_is_named(change, words):
    with pytest.raises(InputError, match=words):
        open_scan(views_of("parallel"), options_of("parallel", **change))


def test_the_energy_and_the_distance_come_from_the_files(tmp_path):
    from nxtomo import NXtomo
    from pint import get_application_registry

    units, tomo = get_application_registry(), NXtomo()
    tomo.instrument.detector.data = np.ones((4, 6, 8), np.float32)
    tomo.instrument.detector.image_key_control = [0] * 4
    tomo.sample.rotation_angle = np.arange(4.0) * units.degree
    tomo.energy = 25 * units.keV
    tomo.instrument.detector.distance = 0.3 * units.meter
    tomo.save(str(tmp_path / "a.nx"), "entry")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"] = np.ones((4, 6, 8))
        file["measurement/instrument/monochromator/energy"] = 25000.0
        file["measurement/instrument/monochromator/energy"].attrs["units"] = "eV"
        file["measurement/instrument/camera_motor_stack/setup/camera_distance"] = 300.0
    for name in ("a.nx", "a.h5"):
        raw = open_raw(tmp_path / name, ScanOptions())
        assert (raw.energy_kev, raw.propagation_mm) == pytest.approx((25, 300))
