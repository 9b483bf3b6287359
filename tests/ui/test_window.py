import gc
import itertools
import json
import subprocess
import sys
import weakref

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import (
    QAbstractButton,
    QComboBox,
    QInputDialog,
    QLineEdit,
    QMessageBox,
    QSlider,
    QTabBar,
    QTableWidget,
)
from scipy.io import savemat
from support import PARALLEL, counts, distance, hand_of, helix_views, line_integrals, truth

from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.ui.canvas.versions import camera_of
from napari_doublemodel.ui.session import Cut, View

RUN_LAYERS = ["Reconstruction", "Twin", "Disagreement", "SSIM curve"]
ENDLESS = {"controller": "paper", "gain": 1e-3, "max_steps": 10_000, "target": 0.995, "band": 1e-3, "start_alpha": 0.01}


def start_endless_run(window):
    window.type(**ENDLESS)
    window.header.run.click()
    window.wait(lambda: window.result and len(window.result.steps) > 1 and "SSIM curve" in window.shown)


def test_the_main_job_on_real_scans(window, data, tmp_path):
    window.viewer.open(data / "htc2022/htc2022_ta_full.mat", plugin="napari-doublemodel")
    assert window.viewer.layers[0].metadata["geometry"]["pitch_mm"] == 0.2
    window.type(views=60)
    window.press(window.header.run)
    assert (window.status[:9], window.shown) == ("Converged", ["Reconstruction"])
    assert "Fan beam, 60 views" in window.header.summary.text()
    assert np.median(window.result.reconstruction[120:330, 120:330]) == pytest.approx(0.03, rel=0.15)
    bright = window.viewer.screenshot(flash=False)[..., :3].min(axis=2) > 128
    assert bright.sum() > 0.05 * min(bright.shape) ** 2  # the picture is not black, whatever the canvas's shape

    window.press(window.header.open_file, data / "walnut-2015/walnut_sinogram.png")
    assert "no angles" in window.header.summary.text()
    window.type(
        target=None, views=40, angles="0:3", source_origin_mm=110, source_detector_mm=300, pitch_mm=0.35, size=164
    )
    for controller in ("fast", "paper"):
        for regularizer in ("tv", "tikhonov"):
            window.type(controller=controller, regularizer=regularizer, gain=1.5)
            window.press(window.header.run)
            assert window.result.status == "converged"


def test_a_run_is_live_in_four_layers_that_the_next_one_reuses(typed):
    viewer, mine = typed.viewer, typed.viewer.layers[0].data.copy()
    assert (typed.result, len(viewer.layers)) == (None, 1)  # typing runs nothing
    start_endless_run(typed)
    ours = [viewer.layers[name] for name in RUN_LAYERS]
    assert typed.shown == RUN_LAYERS
    before = [layer.data.copy() for layer in ours]
    typed.wait(lambda: all((layer.data != old).any() for layer, old in zip(ours, before, strict=True)))
    ours[0].contrast_limits, ours[0].colormap = (0, 0.03), "magma"
    assert (ours[1].contrast_limits, ours[1].colormap.name) == ([0, 0.03], "magma")
    typed.press(typed.header.stop)

    earlier = typed.result
    typed.type(**dict.fromkeys(ENDLESS) | {"target": "auto"})
    typed.press(typed.header.run)
    assert (typed.result.status, typed.shown) == ("converged", ["Reconstruction"])
    assert typed.result.ssim == pytest.approx(typed.result.target, abs=0.003)
    assert len(typed.session.study.trials) >= 3  # the curve is more than a point
    assert distance(ours[0].data, truth()) < 0.12
    assert [viewer.layers[name] for name in RUN_LAYERS] == ours
    np.testing.assert_array_equal(ours[1].data, typed.result.twin)  # though it is hidden
    np.testing.assert_array_equal(typed.session.kept[0].run.reconstruction, earlier.reconstruction)
    viewer.window.remove_dock_widget(typed.dock)
    assert typed.shown == ["<b>mine</b>", "Reconstruction"]
    np.testing.assert_array_equal(viewer.layers["<b>mine</b>"].data, mine)


@pytest.mark.slow
def test_a_sample_runs_with_nothing_typed_and_every_control_has_a_tooltip(window):
    window.viewer.open_sample("napari-doublemodel", "pine_cone")
    assert "simulated" in window.header.layer.current_choice
    window.press(window.header.run)
    assert window.result.status == "converged"
    kinds = (QAbstractButton, QComboBox, QLineEdit, QSlider)
    controls = [
        each for kind in kinds for each in window.panel.findChildren(kind) if each.window() is window.dock.window()
    ]
    assert len(controls) > 50
    # Qt itself puts a corner button in a table, and arrows in a bar of tabs.
    ours = [each for each in controls if not isinstance(each.parent(), QTableWidget | QTabBar)]
    assert [each for each in ours if not each.toolTip()] == []
    for tab in window.panel.every_tab:
        window.panel.tabs.setCurrentWidget(tab)
        for section in tab.sections.values():
            section.expand(animate=False)
        assert tab.scroll_area.widget().minimumSizeHint().width() <= window.panel.minimumWidth() - 30
    assert not any(getattr(window.header, name).visibleRegion().isEmpty() for name in ("open_file", "run", "status"))


@pytest.mark.slow
def test_pause_stop_and_run_again_at_once(typed, qtbot):
    start_endless_run(typed)
    typed.header.pause.click()
    qtbot.wait(300)
    held = len(typed.result.steps)
    qtbot.wait(300)
    assert (len(typed.result.steps), typed.header.pause.text()) == (held, "Resume")
    for _ in range(3):
        typed.header.pause.click()
    typed.wait(lambda: len(typed.result.steps) > held)
    typed.header.stop.click()
    stopped = typed.result
    assert (stopped.status, typed.panel.export_tab.save.isEnabled(), typed.status[:7]) == ("stopped", True, "Stopped")
    typed.type(controller="fast", target=0.95, start_alpha=None, max_steps=None)
    typed.press(typed.header.run)
    assert typed.result.status == "converged"
    np.testing.assert_array_equal(typed.session.kept[0].run.reconstruction, stopped.reconstruction)


@pytest.mark.parametrize("how", ["dock", "our layer", "the scan", "every layer"])
@pytest.mark.slow
def test_the_worker_ends_when_things_are_closed(typed, how):
    start_endless_run(typed)
    layers = typed.viewer.layers
    {
        "dock": lambda: typed.viewer.window.remove_dock_widget(typed.dock),
        "our layer": lambda: layers.remove("Reconstruction"),
        "the scan": lambda: layers.remove("<b>mine</b>"),
        "every layer": layers.clear,
    }[how]()
    assert not typed.dock.context.runner.busy
    typed.wait_for_workers_to_end()
    typed.settle()
    assert ("Reconstruction" in layers) == (how in ("dock", "the scan"))


@pytest.mark.slow
def test_a_stopped_run_is_kept_when_the_data_changes(typed):
    start_endless_run(typed)
    typed.header.stop.click()
    stopped = typed.result
    typed.viewer.layers["<b>mine</b>"].data = 2 * typed.viewer.layers["<b>mine</b>"].data
    typed.header.run.click()
    typed.wait(lambda: typed.result not in (None, stopped))
    typed.press(typed.header.stop)
    np.testing.assert_array_equal(typed.session.kept[0].run.reconstruction, stopped.reconstruction)


@pytest.mark.slow
def test_quitting_in_mid_run_exits_cleanly():
    script = """
import napari
from qtpy.QtCore import QTimer
from napari_doublemodel.cli.app import main

def poke():
    viewer = napari.current_viewer()
    (dock,) = viewer.window.dock_widgets.values()
    if "Reconstruction" in viewer.layers:
        print("quitting while busy:", dock.context.runner.busy)
        timer.stop()
        viewer.close()
    elif viewer.layers and not dock.context.runner.busy:
        dock.panel.header.run.click()

application, timer = napari.qt.get_qapp(), QTimer()
timer.timeout.connect(poke)
timer.start(200)
main()
"""
    command = [
        sys.executable,
        "-c",
        script,
        "gui",
        "--size",
        "64",
        "--controller",
        "paper",
        "--gain",
        "0.001",
        "--max-steps",
        "9999",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.strip()) == (0, "quitting while busy: True"), done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_200_stopped_runs_leave_nothing_behind(typed):
    start_endless_run(typed)
    studies, session = [], typed.session
    for count in range(200):
        typed.header.stop.click()
        old = weakref.ref(session.study)
        typed.header.run.click()
        if count % 25 == 24:  # the others are stopped at once
            studies.append(old)
            typed.wait(lambda: session.study is not studies[-1]() and session.result)
    typed.header.stop.click()
    typed.settle()
    typed.wait_for_workers_to_end()
    gc.collect()
    assert [each for each in studies if each() is not None] == []
    assert (len(typed.viewer.layers), len(session.kept)) == (5, 1)


def test_errors_are_sentences_and_run_works_again(typed, monkeypatch):
    def broken(*_):
        raise RuntimeError("a fault")

    for wrong, words in (({"target": "2"}, "less than 1"), ({"views": 500}, "cannot be kept")):
        typed.type(**wrong)
        typed.press(typed.header.run)
        assert words in typed.status
        typed.type(**dict.fromkeys(wrong))
    with monkeypatch.context() as patch:
        patch.setattr(IterativeTwins, "measure", broken)
        typed.press(typed.header.run)
    assert "RuntimeError: a fault" in typed.status
    typed.press(typed.header.run)
    assert typed.result.status == "converged"


@pytest.mark.slow
def test_the_axis_slider_drives_a_preview_and_the_geometry_is_kept(typed, tmp_path):
    typed.viewer.layers[0].data = line_integrals(noise=0.005)
    typed.press(typed.panel.scan_tab.preview)
    sharp = typed.viewer.layers["Preview (FBP)"].data
    assert "axis was found" in typed.panel.scan_tab.notes.text()
    for offset in (1, 2, 4):
        typed.panel.scan_tab.axis.setValue(offset)
    typed.settle()
    assert distance(typed.viewer.layers["Preview (FBP)"].data, truth()) > 2 * distance(sharp, truth())
    typed.press(typed.panel.scan_tab.save_geometry, tmp_path / "g.json")
    typed.type(offset_px=None, angles=None)
    typed.press(typed.panel.scan_tab.load_geometry, tmp_path / "g.json")
    typed.press(typed.header.run)
    assert typed.result.scan.geometry.offset_px == 4
    assert "+4.00 px is in use" in typed.panel.findings.text()


@pytest.mark.slow
def test_save_export_reopen_and_repeat(typed, tmp_path, monkeypatch):
    typed.type(regularizer="huber", seed=5)
    typed.press(typed.header.run)
    saved = typed.result
    typed.press(typed.panel.export_tab.save, tmp_path / "run")
    typed.press(typed.panel.export_tab.export_csv, tmp_path / "steps.csv")
    typed.press(typed.panel.export_tab.export_figure, tmp_path / "figure.png")
    typed.viewer.layers["Reconstruction"].save(str(tmp_path / "by.doublemodel"), plugin="napari-doublemodel")
    assert {path.name for path in tmp_path.iterdir()} >= {"run", "steps.csv", "figure.png", "by.doublemodel"}
    assert json.loads((tmp_path / "by.doublemodel/run.json").read_text())["alpha"] == saved.alpha

    typed.type(regularizer="tikhonov", seed=0)
    typed.press(typed.header.run)
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
    typed.press(typed.panel.export_tab.save, tmp_path / "run")
    typed.press(typed.panel.scan_tab.preview)
    typed.viewer.open(tmp_path / "run/run.json", plugin="napari-doublemodel")
    typed.settle()
    assert (typed.shown, typed.result.steps, typed.panel.settings.read()) == (
        ["Reconstruction"],
        saved.steps,
        saved.settings,
    )
    typed.press(typed.header.run)
    np.testing.assert_array_equal(typed.result.reconstruction, saved.reconstruction)


def test_typed_geometry_stays_with_its_scan(typed):
    typed.viewer.open_sample("napari-doublemodel", "walnut")
    assert "120 views over 360°, 384 columns of 0.3 mm" in typed.header.summary.text()
    typed.header.layer.value = typed.viewer.layers[0]
    assert "90 views over 180°, 96 columns of 0.5 mm" in typed.header.summary.text()


def test_an_ambiguous_file_is_asked_about(window, tmp_path, monkeypatch):
    savemat(tmp_path / "two.mat", {"low": line_integrals(), "high": 2 * line_integrals(), "theta": PARALLEL.angles_deg})
    monkeypatch.setattr(QInputDialog, "getItem", lambda *arguments, **_: (max(arguments[3], key=len), True))
    window.press(window.header.open_file, tmp_path / "two.mat")
    np.testing.assert_array_equal(window.viewer.layers[0].data, 2 * line_integrals())


@pytest.mark.slow
def test_a_folder_becomes_a_lazy_volume(window, tmp_path):
    (tmp_path / "views").mkdir()
    for number, view in enumerate(np.random.default_rng(0).poisson(counts(rows=6, air=1500)).astype("uint16")):
        tifffile.imwrite(tmp_path / f"views/{number}.tif", view)
    window.press(window.header.open_folder, tmp_path / "views")
    window.type(angles="0:2", pitch_mm=0.5, size=64, per_slice=True, target=None)
    window.press(window.header.run)
    window.press(window.panel.volume_tab.make_volume, tmp_path / "a.zarr")
    assert (window.status[:13], window.shown) == ("6 of 6 slices", ["views (volume)"])
    layer = window.viewer.layers["views (volume)"]
    assert not isinstance(layer.data, np.ndarray)
    assert distance(layer.data[5], 1.5 * truth()) < 0.12
    assert len(window.panel.volume_tab.heights.listDataItems()[0].yData) == 6
    window.press(window.panel.export_tab.export_image, tmp_path / "a.tif")
    assert tifffile.imread(tmp_path / "a.tif").shape == (6, 64, 64)


@pytest.mark.usefixtures("rough_checks")
@pytest.mark.slow
def test_a_cone_beam_sample_becomes_a_volume_by_way_of_fdk_and_live_twins(window, tmp_path):
    window.viewer.open_sample("napari-doublemodel", "cone")
    window.type(size=48, views=30)
    scenes = []
    window.dock.context.runner.progressed.connect(
        lambda _: scenes.append(getattr(window.dock.context.stage.scene, "view", None))
    )
    window.press(window.panel.volume_tab.make_volume, tmp_path / "a.zarr")
    assert "48 of 48 slices are finished, in 3D" in window.status
    assert (window.panel.scan.read().mode, window.result.scan.slab is not None) == ("3d", True)
    assert [name for name, _ in itertools.groupby(filter(None, scenes))][-3:] == ["Volume", "Twins", "Volume"]
    layer = window.viewer.layers["simulated cone-beam scan (volume)"]
    ours = layer.data[23]
    window.press(window.panel.volume_tab.fdk)
    assert distance(ours, window.result.reconstruction) < distance(layer.data[23], ours) < 0.4
    window.press(window.panel.volume_tab.fdk)
    for cut, shown in ((Cut.ALONG_X, (0, 2)), (Cut.ALONG_Y, (0, 1)), (Cut.WHOLE, (0, 1, 2)), (Cut.SLICES, (1, 2))):
        window.press(window.panel.volume_tab.cuts[cut])
        assert (window.viewer.dims.displayed, window.shown, tuple(layer.scale)) == (shown, [layer.name], (1, 1, 1))
    window.dock.explore.try_alpha(alpha := 3 * window.result.alpha)
    window.settle()
    window.press(window.panel.alpha_tab.use)
    window.press(window.panel.volume_tab.make_volume, tmp_path / "b.zarr")
    assert f"alpha = {alpha:.3g}" in window.status


@pytest.mark.slow
def test_the_3d_view_shows_a_right_handed_helix_as_right_handed(window, tmp_path, rough_checks):
    window.viewer.add_image(helix_views())
    window.type(beam="cone", angles="0:15", pitch_mm=2, source_origin_mm=68, source_detector_mm=136)
    window.type(transpose=False, alpha=0.003)
    window.press(window.panel.volume_tab.make_volume, tmp_path / "helix.zarr")
    camera = camera_of(window.viewer)
    usual = camera.orientation
    window.press(window.panel.volume_tab.cuts[Cut.WHOLE])
    (layer,) = (layer for layer in window.viewer.layers if layer.visible)
    assert (hand_of(np.asarray(layer.data)), window.viewer.dims.ndisplay) == ("right", 3)
    # napari names the hand of (z, y, x), which is the opposite of that of (x, y, z).
    assert str(camera.handedness) == "left"
    window.show(View.SCAN)
    assert camera.orientation == usual
