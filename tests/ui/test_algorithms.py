"""The three algorithms in the tab Volume, and the cuts of a volume that is too large to hold."""

from dataclasses import replace

import numpy as np
import pytest
from support import CONE, cone_integrals, distance

from napari_doublemodel.ui.actions import make_volume
from napari_doublemodel.ui.session import Cut, View
from napari_doublemodel.volume import proposal
from napari_doublemodel.volume.store import Store


@pytest.fixture
def cone(window, rough_checks):
    views = cone_integrals(replace(CONE, angles_deg=np.arange(90) * 4.0), noise=0.04)
    window.viewer.add_image(views.astype(np.float32), name="cone")
    window.type(beam="cone", angles="0:4", pitch_mm=1, source_origin_mm=68, source_detector_mm=136, tilt_deg=0)
    window.panel.tabs.setCurrentWidget(window.panel.volume_tab)
    window.settle()
    return window


@pytest.mark.slow
def test_the_proposal_leads_to_a_volume_of_full_size_whose_cuts_have_sliders(cone, tmp_path, monkeypatch):
    tab = cone.panel.volume_tab
    assert all("of disk" in each.text() for each in tab.algorithm.buttons.values())
    assert (tab.proposal.text().startswith("Best for this scan: Iterative"), tab.accept.isVisible()) == (True, False)

    monkeypatch.setattr(proposal, "_SHORT_WAIT_S", 0)
    cone.type(rows=":")
    cone.settle()
    cone.press(tab.accept)
    assert (tab.full.value, tab.algorithm.buttons["one-pass"].isChecked(), tab.accept.isVisible()) == (
        True,
        True,
        False,
    )
    cone.press(tab.make_volume, tmp_path / "a.zarr")
    assert "48 of 48 slices are finished, in one pass" in cone.status
    store = Store(tmp_path / "a.zarr")
    assert distance(store.array()[23], cone.result.reconstruction) < 0.03

    monkeypatch.setattr(make_volume, "_MOST_VOXELS", 30**3)
    cone.press(tab.cuts[Cut.THREE])
    tab.cut_sliders[1].setValue(10)
    cone.settle()
    np.testing.assert_array_equal(cone.viewer.layers["Cut along x"].data, store.array(1)[:, 5])
    assert "Cut at y = 10" in cone.dock.context.stage.scene.captions.values()
    cone.press(tab.cuts[Cut.SLICES])
    assert (cone.session.volume.data.shape, tab.cut_slider_rows.isVisible()) == ((48, 48, 48), False)


@pytest.mark.slow
def test_the_slider_steers_one_pass_and_its_alpha_goes_to_the_volume(cone, tmp_path):
    tab = cone.panel.volume_tab
    cone.type(mode="3d", rows="20:28")
    cone.press(tab.algorithm.buttons["one-pass"])
    cone.press(cone.header.run)
    cone.dock.explore.show_step(0)
    cone.dock.explore.try_alpha(alpha := 3 * cone.result.alpha)
    cone.settle()
    cone.press(cone.panel.alpha_tab.use)
    cone.press(tab.make_volume, tmp_path / "a.zarr")
    assert f"in one pass, in 3D at alpha = {alpha:.3g}" in cone.status


@pytest.mark.slow
def test_fbp_has_a_filter_and_no_alpha(cone, tmp_path):
    tab, filter_box = cone.panel.volume_tab, cone.panel.settings.widgets["filter"]
    assert not filter_box.visible
    cone.press(tab.algorithm.buttons["fbp"])
    assert filter_box.visible
    cone.type(filter="hann")
    cone.press(cone.header.run)
    cone.rest()
    assert "FBP, Hann filter" in cone.dock.context.stage.scene.captions.values()
    for view in (View.TWINS, View.CURTAIN):
        cone.show(view)
    assert not cone.panel.views[View.SIDE].isVisible()
    assert cone.panel.alpha_tab.slider_row.isHidden()
    cone.press(tab.make_volume, tmp_path / "a.zarr")
    assert "(FDK) with the filter Hann" in cone.status

    cone.press(tab.algorithm.buttons["iterative"])
    cone.press(cone.header.run)
    assert (cone.result.alpha > 0, cone.result.settings.filter, filter_box.visible) == (True, "ramp", False)
