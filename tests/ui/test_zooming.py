import numpy as np
import pytest
from support import cone_integrals, distance, truth

from napari_doublemodel import load_run
from napari_doublemodel.ui.session import View


@pytest.mark.slow
def test_a_box_is_solved_in_its_place_and_one_click_goes_back(typed, tmp_path):
    window, panel = typed, typed.panel
    window.type(size=32)
    window.press(window.header.run)
    whole = window.result
    assert "3 times finer" in panel.bar.spare_detail.text()
    window.press(panel.bar.zoom_in)
    window.drag((7.5, 15.5), (19.5, 27.5))
    zoom = window.result
    assert (zoom.pixel_size_mm, zoom.center_mm) == (0.5, pytest.approx((9, -3), abs=0.15))
    assert distance(zoom.reconstruction, truth(96)[24:60, 48:84]) < 0.15
    assert (window.shown, panel.bar.spare_detail.text()) == (["Whole image", "Reconstruction"], "")
    np.testing.assert_allclose(window.viewer.layers["Whole image"].world_to_data((-0.5, -0.5)), (7.5, 15.5), atol=0.2)

    window.show(View.CURTAIN)
    window.press(panel.export_tab.save, tmp_path / "zoom")
    assert load_run(tmp_path / "zoom").center_mm == zoom.center_mm
    window.press(panel.bar.zoom_out)
    assert (window.result.reconstruction is whole.reconstruction, window.shown) == (True, ["Reconstruction"])
    assert panel.settings.read().model_dump(include={"size", "center"}) == {"size": 32, "center": None}


@pytest.mark.slow
def test_a_box_and_some_slices_give_a_fine_sub_volume(window, tmp_path, rough_checks):
    panel = window.panel
    window.viewer.add_image(cone_integrals(noise=0.01))
    window.type(beam="cone", angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136, size=24, alpha=0.02)
    window.press(panel.volume_tab.make_volume, tmp_path / "whole.zarr")
    window.press(panel.bar.zoom_in, tmp_path / "part.zarr")
    panel.bar.zoom_slices.setValue((10, 14))
    window.drag((3.5, 5.5), (19.5, 21.5))
    under, fine = (layer for layer in window.viewer.layers if layer.visible)
    assert (fine.data.shape, under.data.shape) == ((10, 32, 32), (24, 24, 24))
    np.testing.assert_allclose(under.world_to_data((-0.5, -0.5, -0.5)), (9.5, 3.5, 5.5), atol=0.2)
    window.press(panel.bar.zoom_out)
    assert [layer.data.shape for layer in window.viewer.layers if layer.visible] == [(24, 24, 24)]
    assert window.status == "Showing the volume whole.zarr."
