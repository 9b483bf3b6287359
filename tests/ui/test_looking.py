"""What the user does with a result: the slider, the curtain, the remedies, and drawing."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QComboBox
from support import FAN, PARALLEL, counts, distance, line_integrals, truth

from napari_doublemodel import choose_alpha
from napari_doublemodel.ui.canvas import versions
from napari_doublemodel.ui.session import Counterpart, View


@pytest.mark.slow
def test_the_slider_shows_at_once_solves_on_release_and_is_adopted(typed, qtbot):
    panel, layers = typed.panel, typed.viewer.layers
    typed.press(typed.header.run)
    typed.rest()
    chosen, study = typed.result, typed.session.study
    assert (min(study.measurements), max(study.measurements)) == pytest.approx((chosen.alpha / 10, chosen.alpha * 10))
    exact = choose_alpha(chosen.scan, chosen.settings.replace(alpha=chosen.alpha * 10**0.8))
    panel.alpha_tab.slider.setSliderDown(True)
    panel.alpha_tab.slider.setValue(80)
    assert not typed.dock.context.runner.busy
    typed.settle()
    assert distance(layers["Reconstruction"].data, exact.reconstruction) < 0.3 * distance(
        chosen.reconstruction, exact.reconstruction
    )
    panel.alpha_tab.slider.setSliderDown(False)
    typed.settle()
    assert distance(layers["Reconstruction"].data, exact.reconstruction) < 0.01
    assert typed.result is chosen
    typed.press(panel.alpha_tab.use)
    assert (typed.result.alpha, panel.alpha_tab.slider.value()) == (pytest.approx(exact.alpha), 0)
    assert panel.settings.read().target == pytest.approx(exact.ssim, abs=3e-3)

    box = panel.alpha_tab.curve.getViewBox().sceneBoundingRect()
    qtbot.mouseMove(panel.alpha_tab.curve.viewport(), spot := QPoint(int(box.left()) + 40, int(box.top()) + 5))
    qtbot.mouseClick(panel.alpha_tab.curve.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    typed.settle()
    assert study.alpha < chosen.alpha


@pytest.mark.slow
def test_the_curtain_side_by_side_and_the_rules_share_one_layer(typed):
    panel, layers = typed.panel, typed.viewer.layers
    typed.press(typed.header.run)
    typed.show(View.CURTAIN)
    typed.rest()
    study, other = typed.session.study, layers["Compared"]
    typed.drag((20, 31.5), (20, 15.5))
    assert tuple(other.translate) == (0, 16)
    assert (
        2 * distance(typed.result.reconstruction[:, 16:], truth()[:, 16:]) < distance(other.data, truth()[:, 16:]) < 0.6
    )
    counterparts = {
        Counterpart.LESS: study.around(0.25).image,
        Counterpart.MORE: study.around(4).image,
        Counterpart.TWIN: study.measured.twin,
    }
    for counterpart, image in counterparts.items():
        typed.press(panel.bar.counterparts[counterpart])
        np.testing.assert_array_equal(other.data, image[:, 16:])
        assert other.contrast_limits == layers["Reconstruction"].contrast_limits

    typed.show(View.SIDE)
    panel.bar.factor.value = "3"
    panel.bar.factor.native.editingFinished.emit()
    typed.rest()
    alphas = [float(text.split()[-1]) for text in typed.dock.pointing.marks().captions.values()]
    assert alphas == pytest.approx(typed.result.alpha * np.array([1 / 3, 1, 3]), rel=0.01)
    assert len(panel.alpha_tab.profile.listDataItems()) == 3

    typed.press(panel.alpha_tab.compare)
    names = [text.split(":")[0] for text in typed.dock.pointing.marks().captions.values()]
    assert names == ["Controller", "L-curve", "Discrepancy", "Held-out views"]
    assert panel.alpha_tab.table.item(0, 0).text() == f"{typed.result.alpha:.3g}"
    assert (len(layers), typed.shown) == (6, ["Compared"])
    typed.show(View.RESULT)
    assert "Compared" not in layers


@pytest.mark.slow
def test_a_remedy_is_one_click_and_can_be_undone(typed):
    findings, rings = typed.panel.findings, np.zeros(PARALLEL.n_bins)
    rings[[30, 41, 60, 67]] = 0.06, -0.06, 0.05, -0.05
    typed.viewer.layers[0].data = line_integrals(noise=0.01) + rings
    typed.press(typed.header.run)
    ringed = typed.result
    assert "rings" in findings.text()
    typed.press(findings.lines[0].remedy)
    assert (findings.text(), typed.panel.scan.read().stripes) == ("", True)
    assert distance(typed.result.reconstruction, truth()) < 0.8 * distance(ringed.reconstruction, truth())
    typed.press(findings.undo)
    assert (typed.result is ringed, typed.panel.scan.read().stripes, "rings" in findings.text()) == (True, False, True)
    np.testing.assert_array_equal(typed.viewer.layers["Reconstruction"].data, ringed.reconstruction)


@pytest.mark.slow
def test_a_drawn_region_and_a_drawn_support(typed):
    typed.press(typed.panel.scan_tab.draw_support)
    assert {"Preview (FBP)", "Support"} <= set(typed.shown)
    typed.viewer.layers["Support"].add_ellipses([np.array([[32, 32], [24, 24]])])
    typed.press(typed.header.run)
    outside = np.hypot(*(np.indices((64, 64)) - 32)) > 25
    assert not typed.result.reconstruction[outside].any()
    assert distance(typed.result.reconstruction, truth()) < 0.12
    typed.press(typed.panel.alpha_tab.draw_region)
    assert (typed.shown[0], set(typed.shown[1:])) == ("Reconstruction", {"Region", "Support"})
    typed.viewer.layers["Region"].add_rectangles([[20, 25], [40, 45]])
    typed.press(typed.header.run)
    assert typed.result.region.sum() == typed.result.region[20:41, 25:46].sum() >= 400


@pytest.mark.slow
def test_projections_scroll_and_the_row_is_dragged(window, tmp_path):
    views = np.random.default_rng(0).poisson(counts(rows=40, air=9000)).astype("uint16")
    tifffile.imwrite(tmp_path / "views.tif", views, photometric="minisblack")
    window.press(window.header.open_file, tmp_path / "views.tif")
    layer, fields = window.viewer.layers[0], window.panel.scan.widgets
    assert not isinstance(layer.data, np.ndarray)
    np.testing.assert_array_equal(layer.data[70], views[70])
    window.press(window.panel.scan_tab.arcs[180])
    assert (fields["angles"].value, fields["pitch_mm"].native.placeholderText()) == ("0:2", "not in the file")
    window.drag((19, 20), (5, 20))
    window.type(size=64, pitch_mm=0.5)
    window.press(window.header.run)
    assert distance(window.result.reconstruction, 1.5 * truth()) < 0.12
    assert (fields["row"].value, fields["offset_px"].native.placeholderText()[-7:]) == ("5", "(found)")


@pytest.mark.slow
def test_the_border_is_dragged_a_view_is_left_out_and_the_misfit_marks_a_bad_one(typed):
    views = counts(rows=1)[:, 0] + np.random.default_rng(0).normal(0, 80, (90, 96))
    views[40] = 5
    typed.viewer.layers[0].data = views
    typed.drag((30, -0.5), (30, 5.5))
    typed.drag((0, 50), (12, 50))
    typed.press(typed.panel.bar.skip_view)
    assert (typed.panel.scan.read().columns, typed.panel.scan.read().skip_views) == ("6:96", "12")
    typed.press(typed.header.run)
    assert typed.result.scan.sinogram.shape == (88, 90)
    typed.show(View.MISFIT)
    assert set(typed.shown) == {"Measured sinogram", "Misfit"}
    assert "bad-views" in typed.dock.pointing.marks().captions.values()
    misfit = typed.viewer.layers["Misfit"].data
    assert (misfit.shape, misfit[39].any(), misfit[:, :6].any(), misfit[38].any()) == ((89, 96), False, False, True)
    typed.show(View.SCAN)
    assert {"Measured sinogram", "Misfit"}.isdisjoint(layer.name for layer in typed.viewer.layers)


@pytest.mark.slow
def test_a_scan_with_no_angles_needs_only_run(window):
    window.viewer.add_image(line_integrals(replace(FAN, angles_deg=np.arange(80) * 3.0), noise=0.01))
    window.type(size=64)
    window.press(window.header.run)
    assert distance(window.result.reconstruction, 0.5 * truth()) < 0.1
    assert window.panel.scan.widgets["angles"].line.native.placeholderText().startswith("0:3, arc ±")
    assert window.panel.scan.widgets["half_fan_deg"].native.placeholderText().startswith(("15.", "16.", "17."))
    window.show(View.CURTAIN)
    assert window.session.counterpart == Counterpart.BEFORE
    assert distance(window.viewer.layers["Compared"].data, 0.5 * truth()[:, 32:]) > 0.2


def test_every_box_shows_what_is_in_use(typed):
    typed.press(typed.header.run)
    assert typed.panel.scan.widgets["mode"].native.currentText() == "slices (default)"
    assert all(
        box.currentText() for box in typed.panel.findChildren(QComboBox) if box is not typed.panel.bar.second.native
    )


def test_the_dock_needs_no_private_handle_on_naparis_widgets(typed, monkeypatch):
    window = typed
    canvas = window.viewer.window._qt_viewer.canvas.native
    plain = type(window.viewer.window)._qt_viewer

    def only_for_napari(self):
        if "napari_doublemodel" in sys._getframe(1).f_globals["__name__"]:
            raise AttributeError("_qt_viewer")
        return plain.fget(self)

    monkeypatch.setattr(type(window.viewer.window), "_qt_viewer", property(only_for_napari))
    assert versions.canvas_of(window.viewer) is canvas
    assert versions._part(window.viewer, "QtDims") is not None
    monkeypatch.setattr(versions, "_part", lambda *_: None)  # nor even the widgets themselves
    window.press(window.header.run)
    assert window.result.status == "converged"
