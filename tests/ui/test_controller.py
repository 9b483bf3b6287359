"""The dock's magicgui settings, and watching the controller steer."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from magicgui.widgets import Container, FileEdit, Widget
from superqt import QDoubleSlider
from support import counts, distance, line_integrals

from napari_doublemodel import Settings, save_run
from napari_doublemodel.ui.session import Cut, View


def test_every_setting_is_a_magicgui_widget_in_a_container(window):
    panel = window.panel
    fields = [widget for form in (panel.scan, panel.settings, panel.volume) for widget in form.widgets.values()]
    fields += [
        panel.alpha_tab.region,
        panel.scan_tab.support,
        panel.alpha_tab.sigma,
        panel.bar.factor,
        window.header.layer,
    ]
    assert all(isinstance(each, Widget) and isinstance(each.parent, Container) for each in fields)
    assert all(panel.isAncestorOf(each.native) for each in fields)

    assert all(isinstance(each.picker, FileEdit) for each in panel.scan.pick("flats darks angles support"))
    window.press(panel.scan.widgets["flats"].folder, "some/flats")
    window.type(darks="100", angles="0:0,5", start_alpha="1,5e-9", reverse=False)
    options = panel.scan.read()
    assert (options.flats, options.darks, options.angles, options.reverse) == ("some/flats", "100", "0:0,5", False)
    assert panel.settings.read().start_alpha == 1.5e-9


def test_the_target_is_auto_or_slid_or_typed(window, qtbot):
    form, target = window.panel.settings, window.panel.settings.widgets["target"]
    assert (isinstance(target.slider, QDoubleSlider), form.read().target) == (True, "auto")
    window.type(alpha=0.1)
    target.by_target.click()
    assert (form.read().target, target.slider.value()) == (None, pytest.approx(0.95))
    target.slider.setValue(0.9)
    assert (form.read().target, form.read().alpha) == (0.9, None)
    target.automatic.click()
    assert form.read().target == "auto"
    target.by_target.click()
    target.line.native.selectAll()
    qtbot.keyClicks(target.line.native, "0,85")
    assert (form.read().target, target.slider.value()) == (0.85, pytest.approx(0.85))


@pytest.mark.slow
def test_as_in_the_paper_climbs_into_its_band_and_is_stepped_through(typed, tmp_path):
    panel, layers = typed.panel, typed.viewer.layers
    typed.type(regularizer="huber", streak=2, alpha=0.3)
    typed.press(panel.alpha_tab.as_in_paper)
    assert panel.settings.read() == Settings(size=64, target=0.95, controller="paper")
    typed.type(start_alpha=1e-3, gain=2, band=0.02)
    place = typed.header.run.pos(), typed.header.run.parent().pos()
    typed.press(typed.header.run)
    assert (typed.header.run.pos(), typed.header.run.parent().pos()) == place
    result, study = typed.result, typed.session.study
    assert (result.steps[0].ssim < 0.93 < result.ssim, panel.bar.step.maximum()) == (True, len(result.steps) - 1)

    panel.bar.step.setValue(1)
    typed.press(panel.bar.step_back)
    assert (typed.session.view, typed.status[:6], study.alpha) == (View.TWINS, "Step 1", 1e-3)
    first = layers["Reconstruction"].data
    assert layers["Disagreement"].data.mean() > 1.2 * result.disagreement.mean()
    curve = typed.dock.context.stage.scene.cells["curve"].revision
    assert curve.points(hollow=False) == [(k, step.ssim) for k, step in enumerate(result.steps, 1)]
    assert (curve.x_of(curve.mark), curve.band, typed.result is result) == (1, 0.02, True)

    save_run(result, tmp_path / "run")  # which keeps only the last step's images
    typed.press(typed.header.open_file, tmp_path / "run/run.json")
    panel.bar.step.setValue(0)
    typed.settle()
    assert distance(layers["Reconstruction"].data, first) < 0.6 * distance(result.reconstruction, first)


@pytest.mark.slow
def test_a_stack_leaves_no_slider_under_a_result_and_no_working_layers_behind(window):
    viewer, sliders = window.viewer, window.viewer.window._qt_viewer.dims
    viewer.add_image(counts(), name="stack")
    window.type(angles="0:2", pitch_mm=0.5, source_origin_mm=9000, source_detector_mm=9001, beam="cone", size=48)
    assert window.header.summary.text().startswith("Cone beam")
    window.header.run.click()
    assert not window.panel.volume_tab.cuts[Cut.WHOLE].isEnabled()
    window.settle()
    assert (window.header.summary.text()[:9], sliders.isVisible()) == ("Cone beam", False)
    window.show(View.SCAN)
    assert sliders.isVisible()

    alpha = window.result.alpha
    window.header.layer.value = viewer.add_image(np.round(5e4 * line_integrals(noise=0.02)), name="rescaled")
    window.settle()
    assert {layer.name for layer in viewer.layers} == {"stack", "rescaled"}
    assert [each.name for each in window.session.kept] == [f"TV, alpha {alpha:.3g}"]
    window.type(angles="0:2", pitch_mm=0.5)
    window.press(window.header.run)
    assert window.dock.pointing.marks().pixel[1:] == ("mm", "a.u.")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGTERM to handle")
@pytest.mark.slow
def test_an_idle_window_ends_on_sigterm():
    script = """
import napari
from napari_doublemodel.cli.app import main
from napari_doublemodel.ui.actions.open_scan import OpenScan
from qtpy.QtCore import QTimer
OpenScan.open_sample = lambda _: QTimer.singleShot(300, lambda: print("idle", flush=True))
main()
"""
    with subprocess.Popen([sys.executable, "-c", script, "gui"], stdout=subprocess.PIPE, text=True) as window:
        try:
            assert window.stdout.readline() == "idle\n"
            window.send_signal(signal.SIGTERM)
            assert window.wait(30) == 130
        finally:
            window.kill()


@pytest.mark.slow
def test_the_compiling_process_ends_with_the_window(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as window:
        command = [sys.executable, "-m", "napari_doublemodel.choose.warm_up", str(window.pid)]
        compiling = psutil.Popen(command, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})
        time.sleep(0.2)
        window.kill()
    compiling.wait(60)
    assert not list(tmp_path.rglob("ssim*.nbi"))  # it had not got that far
