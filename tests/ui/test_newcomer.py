"""What a newcomer sees: few controls, the next step in sight, help, and what alpha costs."""

import numpy as np
import pytest
from qtpy.QtCore import Qt, QUrl
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QLineEdit, QSlider
from support import cone_integrals, distance, line_integrals

from napari_doublemodel.ui.session import Cut, View
from napari_doublemodel.ui.widgets.manual import manual_folder


def controls_in_sight(panel):
    QApplication.processEvents()
    kinds = (QAbstractButton, QComboBox, QLineEdit, QSlider)
    return [each for kind in kinds for each in panel.findChildren(kind) if each.isVisible()]


def test_with_no_scan_there_are_open_and_the_samples_and_then_few_controls(window):
    panel = window.panel
    names = {each.text() for each in controls_in_sight(panel)}
    assert names == {"Open scan…", "Open folder…", "Walnut", "Pine cone", "A volume", "Many scans…", "Help"}
    window.press(panel.welcome.samples["walnut"])
    controls = controls_in_sight(panel)
    assert len(controls) + panel.tabs.count() <= 20
    assert all(each.isEnabled() for each in controls)
    assert (panel.tabs.currentWidget(), panel.alpha_tab.curve.isVisible()) == (panel.alpha_tab, False)
    height, width = np.ptp(window.viewer.layers[0].extent.world, axis=0)
    assert height == pytest.approx(width, rel=0.02)  # and not a strip of 120 views

    of_the_paper = [each.native for each in panel.settings.pick("gain band streak")]
    assert not set(of_the_paper) & set(controls)
    window.press(panel.alpha_tab.as_in_paper)
    assert set(of_the_paper) < set(controls_in_sight(panel))


def test_the_drawing_follows_the_fields(typed):
    sketch = typed.panel.scan_tab.sketch
    typed.panel.tabs.setCurrentWidget(typed.panel.scan_tab)
    pictures = []
    for values, caption in (
        ({}, "The rays are parallel."),
        ({"source_origin_mm": 100, "source_detector_mm": 400}, "100 mm to the axis, 400 mm to the detector"),
        ({"offset_px": 20}, "100 mm to the axis, 400 mm to the detector"),
        ({"angles": "0:1"}, "100 mm to the axis, 400 mm to the detector"),
        ({"source_origin_mm": 500}, "The geometry is not known yet."),
    ):
        typed.type(**values)
        picture = sketch.grab().toImage()
        assert (sketch.caption, picture in pictures) == (caption, False)
        pictures.append(picture)


def test_each_tab_opens_its_page_of_the_manual_and_links_lead_on(typed):
    titles = []
    for tab in typed.panel.every_tab:
        typed.panel.tabs.setCurrentWidget(tab)
        typed.press(typed.panel.help)
        manual = typed.dock.help.manual
        titles.append(manual.browser.toPlainText().splitlines()[0])
    assert titles == ["My own scan", "Is alpha right?", "A volume", "Porosity and pores", "Export"]
    manual.follow(QUrl("../reference/method.md#zooms"))
    assert manual.browser.page == (manual_folder() / "reference/method.md").resolve()
    assert manual.browser.verticalScrollBar().value() > 0
    manual.back.click()
    assert manual.browser.toPlainText().startswith("Export")
    manual.close()


def test_shortcuts_run_stop_and_change_the_view(typed, qtbot):
    def keys(key):
        qtbot.keyClick(typed.canvas, key, Qt.KeyboardModifier.ControlModifier)

    typed.settle()
    with qtbot.waitActive(typed.dock.window()):
        typed.dock.window().activateWindow()
    typed.type(controller="paper", gain=1e-3, target=0.995, start_alpha=0.01)
    keys(Qt.Key.Key_Return)
    typed.wait(lambda: typed.result)
    keys(Qt.Key.Key_Period)
    typed.wait(lambda: typed.status.startswith("Stopped") and typed.dock.is_settled)
    keys(Qt.Key.Key_4)
    typed.wait(lambda: typed.session.view == View.CURTAIN)


@pytest.mark.slow
def test_removed_follows_the_slider_and_small_features_are_measured(typed):
    tab, layers = typed.panel.alpha_tab, typed.viewer.layers
    typed.press(typed.header.run)
    typed.show(View.REMOVED)
    typed.rest()
    at_choice, image = layers["Removed"].data, layers["Reconstruction"].data
    typed.press(tab.measure_detail)
    assert (typed.status[:11], tab.detail.isVisible(), len(tab.detail.listDataItems())) == ("Features of", True, 4)

    tab.slider.setSliderDown(True)
    tab.slider.setValue(90)
    typed.settle()
    assert (typed.shown, tab.detail.isVisible()) == (["Reconstruction", "Removed"], False)
    # What leaves the image arrives in the removed part.
    lost = image - layers["Reconstruction"].data
    assert distance(layers["Removed"].data - at_choice, lost) < 0.7
    tab.slider.setSliderDown(False)
    typed.settle()
    typed.press(tab.measure_detail)
    less, more = typed.session.study.details.values()
    assert more.kept.mean() < less.kept.mean() - 0.1


@pytest.mark.slow
def test_a_new_scan_does_not_inherit_the_last_one_s_target(typed):
    target = typed.panel.settings.widgets["target"]
    typed.press(typed.header.run)
    typed.dock.explore.try_alpha(3 * typed.result.alpha)
    typed.settle()
    typed.press(typed.panel.alpha_tab.use)
    assert target.value != "auto"
    typed.header.layer.value = typed.viewer.add_image(line_integrals(noise=0.01))
    assert (target.value, target.line.native.placeholderText()) == ("auto", "")


@pytest.fixture
def laptop(window):
    """What a screen of 1366 x 768 leaves for a window."""
    window.viewer.window.resize(1366, 700)
    yield window
    window.viewer.window.resize(900, 560)


@pytest.mark.slow
def test_from_a_scan_to_three_cuts_and_an_export_with_no_scrolling(laptop, tmp_path, rough_checks):
    window, panel = laptop, laptop.panel

    def press(tab, button, path=None):
        panel.tabs.setCurrentWidget(tab)
        QApplication.processEvents()
        assert button.visibleRegion().boundingRect() == button.rect()
        window.press(button, path)
        window.wait(lambda: tab.scroll_area.verticalScrollBar().maximum() == 0)  # Qt lays the tab out a turn later

    window.viewer.add_image(cone_integrals(noise=0.01))
    window.type(beam="cone", angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136, size=24, alpha=0.02)
    press(panel.alpha_tab, window.header.run)
    press(panel.volume_tab, panel.volume_tab.make_volume, tmp_path / "a.zarr")
    assert window.viewer.dims.axis_labels == ("slice z", "y", "x")
    press(panel.volume_tab, panel.volume_tab.cuts[Cut.THREE])
    window.drag((5, 7), (6, 9))  # in the slice
    window.drag((30, 9), (24.4 + 3, 15))  # in the cut below it
    volume, layers = window.session.volume.data, window.viewer.layers
    assert window.session.volume.point == (3, 6, 15)
    for name, cut in (("Slice", volume[3]), ("Cut along x", volume[:, 6]), ("Cut along y", volume[:, :, 15].T)):
        np.testing.assert_array_equal(layers[name].data, cut)
    press(panel.export_tab, panel.export_tab.export_image, tmp_path / "a.nrrd")
    assert b"sizes: 24 24 24" in (tmp_path / "a.nrrd").read_bytes()
