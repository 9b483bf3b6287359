"""The geometry is found from exact projections, or it is said that the data cannot tell."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zarr
from support import CONE, FAN, PARALLEL, SMALL, cone_integrals, cone_truth, distance, line_integrals, prepared, truth

from napari_doublemodel import InputError, choose_alpha, load_run
from napari_doublemodel.prepare import find_geometry


def counted(integrals):
    return np.random.default_rng(0).poisson(20000 * np.exp(-integrals)).astype(np.float32)


@pytest.mark.parametrize(("beam", "step_deg", "offset_px"), [(FAN, -4, 2.3), (FAN, 2.6, -1), (PARALLEL, 2, 0.6)])
@pytest.mark.slow
def test_the_arc_the_fan_the_sense_and_the_axis_are_found(beam, step_deg, offset_px):
    geometry = replace(beam, angles_deg=np.arange(90) * step_deg, offset_px=offset_px)
    scan = prepared(counted(line_integrals(geometry)), None, find_geometry=True)
    found = scan.origin["preparation"]["found"]
    assert np.ptp(scan.geometry.angles_deg) == pytest.approx(89 * abs(step_deg), abs=1)
    assert found["values"].get("half_fan_deg", 0) == pytest.approx(math.degrees(math.atan(0.3)) * (beam is FAN), abs=1)
    assert scan.geometry.offset_px == pytest.approx(offset_px, abs=0.2)
    assert (scan.findings, scan.geometry.pitch_mm, "±" in " ".join(scan.notes)) == ((), None, True)
    assert distance(choose_alpha(scan, SMALL.replace(target="auto")).reconstruction, 0.5 * truth()) < 0.08


def test_what_is_given_is_kept_and_gives_the_scale():
    scan = prepared(counted(line_integrals(FAN)), FAN.angles_deg, find_geometry=True, pitch_mm=1, source_origin_mm=80)
    assert (scan.geometry.angles_deg, scan.geometry.source_origin_mm) == (FAN.angles_deg, 80)
    assert scan.geometry.source_detector_mm == pytest.approx(160, rel=0.05)


@pytest.mark.slow
def test_a_centred_cylinder_cannot_tell_and_no_angles_names_the_flag():
    cylinder = counted(line_integrals(discs=[(0, 0, 0.7, 0.03)]))
    with pytest.raises(InputError, match=r"cannot tell the arc.*--angles"):
        prepared(cylinder, None, find_geometry=True)
    with pytest.raises(InputError, match="--find-geometry"):
        prepared(cylinder, None)
    assert "cannot tell half the fan's angle" in prepared(cylinder, find_geometry=True).warnings[0]


@pytest.mark.slow
def test_what_was_found_is_saved_and_not_sought_again(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", counted(line_integrals(FAN)).T)
    assert cli("info", "scan.npy", "--find-geometry", "--save-geometry", "g.json")[0] == 0
    assert cli("run", "scan.npy", "--find-geometry", "--alpha", 0.02, "--out", "a")[0] == 0
    monkeypatch.delattr(find_geometry, "_find_plane")
    assert cli("run", "scan.npy", "--geometry", "g.json", "--alpha", 0.02, "--out", "b")[0] == 0
    assert cli("run", "a/run.json", "--views", 45, "--out", "c")[0] == 0
    a, b, c = (load_run(name) for name in "abc")
    assert (a.scan.geometry, c.scan.geometry.angles_deg) == (b.scan.geometry, a.scan.geometry.angles_deg[::2])
    assert json.loads(Path("a/run.json").read_text())["grid"]["unit"] == "px"


@pytest.mark.slow
def test_a_bare_stack_with_a_lying_axis_becomes_a_volume_and_resumes(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", counted(cone_integrals(CONE, central_row=15, rays=2))[:, ::-1].swapaxes(1, 2))
    command = "volume", "scan.npy", "--find-geometry", "--alpha", 0.005, "--out", "a.zarr"
    assert cli(*command)[0] == 0
    group = zarr.open_group("a.zarr", mode="r")
    values = group.attrs["doublemodel"]["preparation"]["found"]["values"]
    assert (values["axis"], values["central_row"]) == ("horizontal", pytest.approx(47 - 15, abs=1.5))
    assert distance(group["0"][:], 0.5 * cone_truth()) < 0.15
    monkeypatch.delattr(find_geometry, "_find_plane")
    monkeypatch.delattr(find_geometry, "_find_cone")
    assert "48 were there already" in cli(*command)[1]
