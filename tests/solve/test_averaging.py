"""Dense scans are solved on fewer views, with the same image and the same alpha."""

import json
from dataclasses import replace

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from support import CONE, FAN, cone_integrals, distance, line_integrals

from napari_doublemodel import Scan, ScanOptions, Settings, choose_alpha, load_run, reconstruct_volume, save_run
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.solve.averaging import averaging_at_step, longest_step_deg
from napari_doublemodel.solve.regularizers import REGULARIZERS

TV = REGULARIZERS["tv"]
DENSE = replace(FAN, angles_deg=np.arange(601) * 360 / 601, n_bins=64, pitch_mm=1.5)


@given(st.integers(0, 99), st.sampled_from([100, 240, 360, 720]), st.floats(-400, 400), st.integers(0, 30))
def test_a_slow_wave_survives_any_order_jitter_and_gap_and_every_view_counts(seed, arc_deg, first_deg, gap):
    random = np.random.default_rng(seed)
    angles_deg = first_deg + (np.arange(700) + random.uniform(-0.2, 0.2, 700)) * arc_deg / 700
    angles_deg = random.permutation(np.delete(angles_deg, np.s_[300 : 300 + gap]))
    averaging = averaging_at_step(replace(FAN, angles_deg=angles_deg), 2.0)
    wave, fewer = (np.sin(9 * np.deg2rad(each))[:, None] for each in (angles_deg, averaging.geometry.angles_deg))
    assert len(fewer) * averaging.views_each == pytest.approx(len(wave))
    assert len(fewer) <= min(arc_deg, 360) / 2 + 1
    assert distance(averaging.averaged(wave), fewer) < 0.01
    assert distance(averaging.spread(fewer), wave) < 0.01
    assert np.abs(averaging.averaged(np.eye(len(wave)))).sum(axis=0).min() > 0.1 / averaging.views_each


def test_sparse_sharp_or_unevenly_spread_views_are_left_alone():
    assert longest_step_deg(line_integrals(FAN), FAN, make_grid(FAN), TV) is None
    wires = [(0.7, 0.1, 0.02, 1.0), (-0.3, 0.6, 0.02, 1.0)]
    smooth, sharp = (
        longest_step_deg(line_integrals(DENSE, *each), DENSE, make_grid(DENSE), TV) for each in ([], [wires])
    )
    assert (sharp or 0) < smooth / 2
    bunched = replace(FAN, angles_deg=np.append(np.arange(0, 90, 0.1), np.arange(90, 360)))
    assert averaging_at_step(bunched, 2.0).geometry == bunched


@pytest.mark.parametrize(
    ("changes", "stripes"), [({}, 0), ({"regularizer": "tikhonov"}, 0), ({"weights": "counts"}, 0.3)]
)
def test_alpha_the_image_and_the_residual_keep_their_meaning(tmp_path, changes, stripes):
    scan = Scan(line_integrals(DENSE, noise=0.03), DENSE, stripes=stripes)
    quick = choose_alpha(scan, Settings(target="auto", **changes))
    full = choose_alpha(scan, Settings(alpha=quick.alpha, average_views=False, **changes))
    assert "601 views were averaged" in quick.notes[0]
    assert not full.notes
    assert distance(quick.reconstruction, full.reconstruction) < 0.02
    assert quick.steps[-1].residual == pytest.approx(full.steps[-1].residual, rel=0.05)
    assert distance(quick.misfit, full.misfit) < 0.35
    for name, result in (("quick", quick), ("full", full)):
        save_run(result, tmp_path / name)
        assert (load_run(tmp_path / name).notes, load_run(tmp_path / name).settings) == (result.notes, result.settings)


@pytest.mark.parametrize("mode", ["3d", "slices"])
@pytest.mark.slow
def test_a_volume_averages_too_says_what_it_will_cost_and_resumes_as_it_began(tmp_path, mode):
    geometry = replace(CONE, angles_deg=np.arange(300) * 1.2, n_bins=32, pitch_mm=1.5)
    np.save(tmp_path / "a.npy", gaussian_filter1d(cone_integrals(geometry, 6), 0.7) + 1e-3)
    lengths = {"pitch_mm": 1.5, "source_origin_mm": 68, "source_detector_mm": 136}
    options, said = ScanOptions(angles="0:1.2", mode=mode, beam="cone" if mode == "3d" else "fan", **lengths), []

    def volume(name, **changes):
        out, settings = tmp_path / name, Settings(alpha=0.05, **changes)
        reconstruct_volume(tmp_path / "a.npy", out, options, settings, on_progress=lambda text, _: said.append(text))
        return zarr.open_group(out, mode="r")["0"][:], json.loads((out / ".zattrs").read_text())["doublemodel"]

    (quick, record), (full, plain) = volume("quick"), volume("full", average_views=False)
    assert ("averaged" in record["notes"][-1], "averaged" in plain["notes"][-1]) == (True, False)
    assert 0 < distance(quick, full) < 0.02
    assert sum(text.startswith("This volume will take") and "MB of disk" in text for text in said) == 2
    (tmp_path / "quick/doublemodel/slices/2.json").unlink()
    np.testing.assert_array_equal(volume("quick")[0], quick)
