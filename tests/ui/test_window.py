import gc
import itertools
import json
import subprocess
import sys
import weakref

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QAbstractButton, QComboBox, QInputDialog, QLineEdit, QMessageBox, QSlider
from scipy.io import savemat
from support import PARALLEL, counts, distance, line_integrals, truth

from napari_doublemodel.choose.twins import Twins

RUN_LAYERS = ["Grid A", "Grid B, turned back", "Where they disagree", "SSIM curve"]
ENDLESS = {"controller": "paper", "gain": 1e-3, "max_steps": 10_000, "target": 0.995, "band": 1e-3, "start_alpha": 0.01}


@pytest.fixture
def typed(window):
    """A plain Image layer, with its geometry typed in."""
    window.viewer.add_image(line_integrals(noise=0.04), name="<b>mine</b>")
    window.type(angles="0:2", pitch_mm="0,5", size=64)
    return window


def start_endless_run(window):
    window.type(**ENDLESS)
    window.view.run.click()
    window.wait(lambda: window.result and len(window.result.steps) > 1 and "SSIM curve" in window.shown)


def test_the_main_job_on_real_scans(window, data, tmp_path):
    window.viewer.open(data / "htc2022/htc2022_ta_full.mat", plugin="napari-doublemodel")
    assert window.viewer.layers[0].metadata["geometry"]["pitch_mm"] == 0.2
    window.type(views=60)
    window.press(window.view.run)
    assert (window.status[:9], window.shown) == ("Converged", RUN_LAYERS)
    assert "Fan beam, 60 views" in window.view.summary.text()
    assert np.median(window.result.reconstruction[120:330, 120:330]) == pytest.approx(0.03, rel=0.15)
    bright = window.viewer.screenshot(flash=False)[..., :3].min(axis=2) > 128
    assert bright.sum() > 0.05 * min(bright.shape) ** 2  # the twins are not black, whatever the canvas's shape

    window.press(window.view.open_file, data / "walnut-2015/walnut_sinogram.png")
    assert "no angles" in window.view.summary.text()
    window.type(views=40, angles="0:3", source_origin_mm=110, source_detector_mm=300, pitch_mm=0.35, size=164)
    for controller in ("fast", "paper"):
        for regularizer in ("tv", "tikhonov"):
            window.type(controller=controller, regularizer=regularizer, gain=1.5)
            window.press(window.view.run)
            assert window.result.status == "converged"


def test_a_run_fills_live_layers_that_the_slider_replays(typed):
    viewer, mine = typed.viewer, typed.viewer.layers[0].data.copy()
    assert (typed.result, len(viewer.layers)) == (None, 1)  # typing runs nothing
    typed.press(typed.view.run)
    first, second, _, curve = viewer.layers[1:]
    assert (typed.shown, viewer.canvas.grid.enabled) == (RUN_LAYERS, True)
    assert len(first.data) == len(typed.result.steps) > 1
    assert distance(first.data[-1], truth()) < 0.12
    first.contrast_limits = (0, 0.03)
    assert second.contrast_limits == [0, 0.03]
    before = curve.data.copy()
    viewer.dims.set_current_step(0, 0)
    typed.settle()
    assert typed.dock.runs.current == typed.result.steps[0]
    assert (curve.data != before).any()

    earlier = typed.result
    typed.type(target=0.97)
    typed.press(typed.view.run)
    np.testing.assert_array_equal(viewer.layers[0].data, earlier.reconstruction)
    viewer.window.remove_dock_widget(typed.dock)
    assert (typed.shown, viewer.canvas.grid.enabled) == (["<b>mine</b>", "Grid A"], False)
    np.testing.assert_array_equal(viewer.layers["<b>mine</b>"].data, mine)


def test_a_sample_runs_with_nothing_typed_and_every_control_has_a_tooltip(window):
    window.viewer.open_sample("napari-doublemodel", "pine_cone")
    assert "simulated" in window.view.layer.currentText()
    window.press(window.view.run)
    assert window.result.status == "converged"
    kinds = (QAbstractButton, QComboBox, QLineEdit, QSlider)
    controls = [
        each
        for kind in kinds
        for each in window.view.findChildren(kind)
        if each.parent() is not window.view.tabs.tabBar()
    ]
    assert len(controls) > 50
    assert [each for each in controls if not each.toolTip()] == []
    for section in window.view.sections.values():
        section.expand(animate=False)
    assert window.view.widget().minimumSizeHint().width() <= window.view.minimumWidth() - 10


def test_pause_stop_and_run_again_at_once(typed, qtbot):
    start_endless_run(typed)
    typed.view.pause.click()
    qtbot.wait(300)
    held = len(typed.result.steps)
    qtbot.wait(300)
    assert (len(typed.result.steps), typed.view.pause.text()) == (held, "Resume")
    for _ in range(3):
        typed.view.pause.click()
    typed.wait(lambda: len(typed.result.steps) > held)
    typed.view.stop.click()
    stopped = typed.result
    assert (stopped.status, typed.view.save.isEnabled(), typed.status[:7]) == ("stopped", True, "Stopped")
    typed.type(controller="fast", target=0.95, start_alpha=None, max_steps=None)
    typed.press(typed.view.run)
    assert typed.dock.runs.history.planes == list(typed.result.steps)
    np.testing.assert_array_equal(typed.viewer.layers[0].data, stopped.reconstruction)


@pytest.mark.parametrize("how", ["dock", "our layer", "the scan", "every layer"])
def test_the_worker_ends_when_things_are_closed(typed, how):
    start_endless_run(typed)
    layers = typed.viewer.layers
    {
        "dock": lambda: typed.viewer.window.remove_dock_widget(typed.dock),
        "our layer": lambda: layers.remove("Grid A"),
        "the scan": lambda: layers.remove("<b>mine</b>"),
        "every layer": layers.clear,
    }[how]()
    assert not typed.dock.desk.runner.busy
    typed.wait_for_workers_to_end()
    typed.settle()
    assert ("Grid A" in layers) == (how in ("dock", "the scan"))


def test_a_stopped_run_is_kept_when_the_data_changes(typed):
    start_endless_run(typed)
    typed.view.stop.click()
    stopped = typed.result
    typed.viewer.layers["<b>mine</b>"].data = 2 * typed.viewer.layers["<b>mine</b>"].data
    typed.view.run.click()
    typed.wait(lambda: typed.result not in (None, stopped))
    typed.press(typed.view.stop)
    np.testing.assert_array_equal(typed.viewer.layers[0].data, stopped.reconstruction)


def test_quitting_in_mid_run_exits_cleanly():
    script = """
import napari
from qtpy.QtCore import QTimer
from napari_doublemodel.cli.app import main

def poke():
    viewer = napari.current_viewer()
    (dock,) = viewer.window.dock_widgets.values()
    if "Grid A" in viewer.layers:
        print("quitting while busy:", dock.desk.runner.busy)
        timer.stop()
        viewer.close()
    elif viewer.layers and not dock.desk.runner.busy:
        dock.view.run.click()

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


def test_200_stopped_runs_leave_nothing_behind(typed):
    start_endless_run(typed)
    histories, runs = [], typed.dock.runs
    for count in range(200):
        typed.view.stop.click()
        old = weakref.ref(runs.history)
        typed.view.run.click()
        if count % 25 == 24:  # the others are stopped at once
            histories.append(old)
            typed.wait(lambda: runs.history is not histories[-1]() and runs.result)
    typed.view.stop.click()
    typed.settle()
    typed.wait_for_workers_to_end()
    gc.collect()
    assert [each for each in histories if each() is not None] == []
    assert len(typed.viewer.layers) <= 5


def test_errors_are_sentences_and_run_works_again(typed, monkeypatch):
    def broken(*_):
        raise RuntimeError("a fault")

    for wrong, words in (({"target": "2"}, "less than 1"), ({"views": 500}, "cannot be kept")):
        typed.type(**wrong)
        typed.press(typed.view.run)
        assert words in typed.status
        typed.type(**dict.fromkeys(wrong))
    with monkeypatch.context() as patch:
        patch.setattr(Twins, "measure", broken)
        typed.press(typed.view.run)
    assert "RuntimeError: a fault" in typed.status
    typed.press(typed.view.run)
    assert typed.result.status == "converged"


def test_the_axis_slider_drives_a_preview_and_the_geometry_is_kept(typed, tmp_path):
    typed.viewer.layers[0].data = line_integrals(noise=0.005)
    typed.press(typed.view.preview)
    sharp = typed.viewer.layers["Preview (FBP)"].data
    assert "axis was found" in typed.view.notes.text()
    for offset in (1, 2, 4):
        typed.view.axis.setValue(offset)
    typed.settle()
    assert distance(typed.viewer.layers["Preview (FBP)"].data, truth()) > 2 * distance(sharp, truth())
    typed.press(typed.view.save_geometry, tmp_path / "g.json")
    typed.type(offset_px=None, angles=None)
    typed.press(typed.view.load_geometry, tmp_path / "g.json")
    typed.press(typed.view.run)
    assert typed.result.scan.geometry.offset_px == 4
    assert "geometry is probably wrong" in typed.view.advice.text()


def test_clicking_the_plot_inspecting_and_comparing(typed, qtbot):
    view, runs = typed.view, typed.dock.runs
    typed.press(view.run)
    chosen, box = typed.result, view.curve.getViewBox().sceneBoundingRect()
    qtbot.mouseMove(view.curve.viewport(), spot := QPoint(int(box.right()) - 15, int(box.center().y())))
    qtbot.mouseClick(view.curve.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    typed.settle()
    tried = runs.current
    assert (tried.alpha > 2 * chosen.alpha, typed.result is chosen) == (True, True)
    typed.press(view.use)
    assert (typed.result.alpha, view.settings.read().target) == (tried.alpha, pytest.approx(tried.ssim, abs=1e-3))

    view.factor.setText("10")
    typed.press(view.inspect)
    cells = [layer for layer in typed.viewer.layers if layer.visible and not layer.rgb]
    assert [layer.name for layer in cells[::-1]] == [
        f"{name}: {tried.alpha * k:.3g}" for name, k in (("Too little", 0.1), ("Chosen", 1), ("Too much", 10))
    ]
    assert len({tuple(layer.contrast_limits) for layer in cells}) == 1
    view.draw_line.click()
    mouse = type("Mouse", (), {"position": (20, 5), "type": "mouse_move"})
    drag = typed.viewer.mouse_drag_callbacks[-1](typed.viewer, mouse)
    next(drag)
    mouse.position = (20, 50)
    next(drag)
    mouse.type = "mouse_release"
    assert list(drag) == []
    np.testing.assert_allclose(view.profile.listDataItems()[1].yData, cells[1].data[20, 5:51], atol=1e-6)
    assert typed.viewer.scene.camera.mouse_pan

    typed.press(view.compare)
    assert [name.split(":")[0] for name in typed.shown] == ["Controller", "L-curve", "Discrepancy", "Held-out views"]
    assert view.table.item(0, 0).text() == f"{tried.alpha:.3g}"
    typed.press(view.sweep)
    assert (typed.shown, len(runs.history.curve) > 20) == (RUN_LAYERS, True)


def test_suggest_and_a_drawn_region(typed):
    typed.press(typed.view.suggest)
    assert typed.view.settings.read().target == round(typed.result.ssim, 3)
    typed.press(typed.view.draw_region)
    assert typed.shown == ["Reconstruction", "Region"]
    typed.viewer.layers["Region"].add_rectangles([[20, 25], [40, 45]])
    typed.press(typed.view.run)
    assert typed.result.region.sum() == typed.result.region[20:41, 25:46].sum() >= 400


def test_save_export_reopen_and_repeat(typed, tmp_path, monkeypatch):
    typed.type(regularizer="huber", seed=5)
    typed.press(typed.view.run)
    saved = typed.result
    typed.press(typed.view.save, tmp_path / "run")
    typed.press(typed.view.export_csv, tmp_path / "steps.csv")
    typed.press(typed.view.export_figure, tmp_path / "figure.png")
    typed.viewer.layers["Grid A"].save(str(tmp_path / "by.doublemodel"), plugin="napari-doublemodel")
    assert {path.name for path in tmp_path.iterdir()} >= {"run", "steps.csv", "figure.png", "by.doublemodel"}
    assert json.loads((tmp_path / "by.doublemodel/run.json").read_text())["alpha"] == saved.alpha

    typed.type(regularizer="tikhonov", seed=0)
    typed.press(typed.view.run)
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
    typed.press(typed.view.save, tmp_path / "run")
    typed.press(typed.view.preview)
    typed.viewer.open(tmp_path / "run/run.json", plugin="napari-doublemodel")
    typed.settle()
    assert (typed.shown, typed.result.steps, typed.view.settings.read()) == (RUN_LAYERS, saved.steps, saved.settings)
    assert typed.viewer.dims.nsteps[0] == 1
    typed.press(typed.view.run)
    np.testing.assert_array_equal(typed.result.reconstruction, saved.reconstruction)


def test_typed_geometry_stays_with_its_scan(typed):
    typed.viewer.open_sample("napari-doublemodel", "walnut")
    assert "120 views over 360°, 384 bins of 0.3 mm" in typed.view.summary.text()
    typed.view.layer.setCurrentIndex(0)
    assert "90 views over 180°, 96 bins of 0.5 mm" in typed.view.summary.text()


def test_an_ambiguous_file_is_asked_about(window, tmp_path, monkeypatch):
    savemat(tmp_path / "two.mat", {"low": line_integrals(), "high": 2 * line_integrals(), "theta": PARALLEL.angles_deg})
    monkeypatch.setattr(QInputDialog, "getItem", lambda *arguments, **_: (max(arguments[3], key=len), True))
    window.press(window.view.open_file, tmp_path / "two.mat")
    np.testing.assert_array_equal(window.viewer.layers[0].data, 2 * line_integrals())


def test_a_folder_becomes_a_lazy_volume(window, tmp_path):
    (tmp_path / "views").mkdir()
    for number, view in enumerate(np.random.default_rng(0).poisson(counts(rows=6, air=1500)).astype("uint16")):
        tifffile.imwrite(tmp_path / f"views/{number}.tif", view)
    window.press(window.view.open_folder, tmp_path / "views")
    window.type(angles="0:2", pitch_mm=0.5, size=64, per_slice=True)
    window.press(window.view.run)
    window.press(window.view.make_volume, tmp_path / "a.zarr")
    assert (window.status[:13], window.shown) == ("6 of 6 slices", ["views (volume)"])
    layer = window.viewer.layers["views (volume)"]
    assert not isinstance(layer.data, np.ndarray)
    assert distance(layer.data[5], 1.5 * truth()) < 0.12
    assert len(window.view.heights.listDataItems()[0].yData) == 6
    window.press(window.view.export_volume, tmp_path / "a.tif")
    assert tifffile.imread(tmp_path / "a.tif").shape == (6, 64, 64)


def test_a_cone_beam_sample_becomes_a_volume_by_way_of_fdk_and_live_twins(window, tmp_path):
    window.viewer.open_sample("napari-doublemodel", "cone")
    window.type(size=48, views=30)
    scenes = []
    window.dock.desk.runner.progressed.connect(
        lambda _: scenes.append(getattr(window.dock.desk.stage.scene, "name", None))
    )
    window.press(window.view.make_volume, tmp_path / "a.zarr")
    assert "48 of 48 slices are finished, in 3D" in window.status
    assert (window.view.scan.read().mode, window.result.scan.slab is not None) == ("3d", True)
    assert [name for name, _ in itertools.groupby(filter(None, scenes))][-3:] == ["Volume", "Curve", "Volume"]
    ours, fdk = (window.viewer.layers[f"simulated cone-beam scan ({name})"].data[23] for name in ("volume", "FDK"))
    assert distance(ours, window.result.reconstruction) < distance(fdk, ours) < 0.4
    window.dock.runs.try_alpha(alpha := 3 * window.result.alpha)
    window.settle()
    window.press(window.view.use)
    window.press(window.view.make_volume, tmp_path / "b.zarr")
    assert f"alpha = {alpha:.3g}" in window.status
