"""The tab Measure."""

import json

import numpy as np
import pytest
from napari.layers import Labels
from support import DISCS, cone_integrals, line_integrals

from napari_doublemodel import measure
from napari_doublemodel.ui.session import View

NAME = "Solid (1) and pores (2)"


@pytest.mark.slow
def test_the_labels_follow_the_threshold_and_the_numbers_belong_to_what_is_shown(typed, tmp_path):
    tab, tabs, layers = typed.panel.measure_tab, typed.panel.tabs, typed.viewer.layers
    layers[0].data = line_integrals(discs=[DISCS[0], DISCS[2], (0.2, 0.1, 0.2, -0.02)], noise=0.02)[::3]
    typed.type(angles="0:6", alpha=0.01)
    assert not tabs.isTabVisible(tabs.indexOf(tab))
    typed.press(typed.header.run)
    tabs.setCurrentWidget(tab)
    typed.press(tab.measure)
    typed.press(tab.save, tmp_path / "a")
    saved = json.loads((tmp_path / "a/measure.json").read_text())["porosity_percent"]
    assert saved == pytest.approx(measure(typed.result)["porosity_percent"], abs=0.1)
    labels = layers[NAME].data
    assert (isinstance(layers[NAME], Labels), typed.panel.alpha_tab.region.value) == (True, None)
    assert 100 * np.mean(labels[labels > 0] == 2) == pytest.approx(saved["value"], abs=1e-3)

    tab.histogram.dragged.emit(0.018)
    typed.settle()
    assert (np.sum(layers[NAME].data == 2) > np.sum(labels == 2), tab.saving.isVisible()) == (True, False)
    tab.histogram.dropped.emit(0.018)
    typed.settle()
    assert typed.session.measuring.analysis.segmentation.threshold == 0.018

    typed.dock.explore.try_alpha(0.1)
    typed.settle()
    assert (typed.shown, tab.numbers.text()[:13]) == (["Reconstruction"], "Press Measure")
    tab.threshold.value = ""
    typed.press(tab.fewer_views)
    assert (typed.session.view, typed.status[:15]) == (View.FEWER_VIEWS, "If the exposure")
    typed.press(tab.save_views, tmp_path / "b")
    assert (tmp_path / "b/views.csv").read_text().splitlines()[1].startswith("30,0.1,0.0")


@pytest.mark.slow
def test_a_volume_of_a_layer_is_measured_in_a_drawn_region(window, tmp_path, rough_checks):
    tab = window.panel.measure_tab
    window.viewer.add_image(cone_integrals(balls=[(0, 0, 0, 0.8, 0.02), (0.1, 0, 0, 0.35, -0.02)], noise=0.01))
    window.type(beam="cone", angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136, size=24, alpha=0.01)
    window.press(window.panel.volume_tab.make_volume, tmp_path / "a.zarr")
    window.press(tab.measure)
    analysis = window.session.measuring.analysis
    assert ("alpha" in analysis.swings, analysis.porosity.value) == (True, pytest.approx((0.35 / 0.8) ** 3, abs=0.02))
    labels = np.asarray(window.viewer.layers[NAME].data)
    assert (labels.shape, np.sum(labels == 2)) == ((24, 24, 24), analysis.pores.n_voxels.sum())
    window.press(tab.surface, tmp_path / "a.ply")
    assert (tmp_path / "a.ply").read_bytes().startswith(b"ply")

    window.press(tab.draw_region)
    window.viewer.layers["Measured region"].add_rectangles([[5.5, 5.5], [17.5, 17.5]])
    window.press(tab.measure)
    assert window.session.measuring.analysis.tally.counts.sum() == 24 * 12 * 12
