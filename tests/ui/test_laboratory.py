"""Phase retrieval and a stacked scan in the window."""

import numpy as np
import pytest
from fresnel import ENERGY_KEV, fringes
from stacks import write_stack
from support import cone_truth, distance

from napari_doublemodel import Geometry

BALLS = [(0, 0, 0, 0.7, 0.08), (0.25, 0.15, 0, 0.2, -0.08)]


@pytest.mark.slow
def test_the_preview_follows_delta_beta(window):
    window.viewer.add_image(fringes(Geometry(np.arange(48) * 7.5, 48, 0.004), 39, BALLS, 60))
    window.type(angles="0:7.5", pitch_mm=0.004, flats="1", transpose=False, offset_px=0, propagation_mm=60)
    slider, truth = window.panel.scan_tab.delta_beta, cone_truth(48, 39, BALLS)[19]
    slider.setValue(1)
    window.settle()
    assert "energy" in window.status
    window.type(energy_kev=ENERGY_KEV)

    def error():
        window.settle()
        return distance(window.viewer.layers["Preview (FBP)"].data, truth)

    slider.setSliderDown(True)
    slider.setValue(0.5)
    with_rims = error()
    slider.setValue(np.log10(300))
    held = error()
    slider.setSliderDown(False)
    assert error() < 0.25
    assert (held < with_rims / 3, window.panel.scan.read().delta_beta) == (True, 300)


@pytest.mark.slow
def test_a_stacked_scan_gives_one_volume_in_the_list(window, tmp_path, rough_checks):
    window.press(window.header.open_folder, write_stack(tmp_path / "rod"))
    window.type(algorithm="fbp", tilt_deg=0, reverse=False)
    window.press(window.panel.volume_tab.make_volume, tmp_path / "a.zarr")
    assert "joined from 3 parts" in window.status
    assert ([each.voxels.shape[0] for each in window.session.kept], window.viewer.dims.nsteps[0]) == ([76], 76)
