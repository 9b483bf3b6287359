"""Several scans and several results in one window."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication
from support import CONE, FAN, PARALLEL, cone_integrals, distance, line_integrals

from napari_doublemodel import ScanOptions, Settings, choose_alpha, load_run, open_scan
from napari_doublemodel.ui.results import Way
from napari_doublemodel.ui.session import View
from napari_doublemodel.volume.store import Store

CONE_FIELDS = {"beam": "cone", "pitch_mm": 1, "source_origin_mm": 68, "source_detector_mm": 136}


def pick(window, box, index):
    box.native.setCurrentIndex(box.choices.index(window.session.kept[index]))
    box.native.activated.emit(box.native.currentIndex())
    window.settle()


def captions(window):
    return list(window.dock.context.stage.scene.captions.values())


@pytest.mark.slow
def test_three_scans_in_a_row_each_give_what_they_give_alone(window, tmp_path):
    scans = {
        "a": (line_integrals(noise=0.03), {"angles": "0:2", "pitch_mm": 0.5}),
        "b": (
            line_integrals(FAN, noise=0.02)[::2],
            {"angles": "0:8", "pitch_mm": 1, "source_origin_mm": 80, "source_detector_mm": 160},
        ),
        "c": (line_integrals(replace(PARALLEL, n_bins=48), noise=0.05), {"angles": "0:2"}),
    }
    results = {}
    for name, (sinogram, fields) in scans.items():
        np.save(tmp_path / f"{name}.npy", sinogram)
        window.press(window.header.open_file, tmp_path / f"{name}.npy")
        assert [layer.name for layer in window.viewer.layers] == [name]
        window.type(**fields)
        window.press(window.header.run)
        results[name] = window.result
        alone = choose_alpha(open_scan(tmp_path / f"{name}.npy", ScanOptions(**fields)), Settings(target="auto"))
        np.testing.assert_array_equal(window.result.reconstruction, alone.reconstruction)

        # All that could leak into the next scan.
        window.press(window.panel.scan_tab.draw_support)
        window.viewer.layers["Support"].add_rectangles([[5, 5], [30, 30]])
        window.type(max_attenuation=0.01, size=40, hardening=0.2, alpha=0.5, algorithm="one-pass", rows="1:2")

    pick(window, window.header.results, 0)
    assert (window.result.reconstruction is results["a"].reconstruction, window.shown[0]) == (True, "Reconstruction")
    assert window.panel.settings.read() == results["a"].settings
    window.header.layer.value = window.dock.scans.layers[1]
    window.settle()
    assert (window.result.reconstruction is results["b"].reconstruction, window.panel.settings.read().size) == (
        True,
        40,
    )
    assert window.panel.scan_tab.support.value is window.viewer.layers["Support"]

    window.viewer.window.remove_dock_widget(window.dock)  # which loses nothing
    names = [layer.name for layer in window.viewer.layers]
    assert {"a", "b", "c"} <= set(names)
    assert [sum(part in name for name in names) for part in ("Support", "alpha")] == [3, 2]


def test_what_carries_over_is_said(typed):
    typed.type(regularizer="huber", target=0.9, weights="counts")
    typed.header.layer.value = typed.viewer.add_image(line_integrals(noise=0.01))
    assert typed.status.startswith("Kept from the last scan: Regularizer Huber TV, Target 0.9.")
    assert typed.panel.settings.read() == Settings(regularizer="huber", target=0.9)


@pytest.mark.slow
def test_two_slices_are_named_compared_and_exported_as_shown(typed, tmp_path):
    panel = typed.panel
    typed.settle()
    place = panel.tabs.mapTo(panel, panel.tabs.rect().topLeft())
    for fields in ({"alpha": 0.05}, {"views": 30, "size": 32}):
        typed.type(**fields)
        typed.press(typed.header.run)
    assert panel.tabs.mapTo(panel, panel.tabs.rect().topLeft()) == place
    many, few = typed.session.kept
    assert (many.name, few.name) == ("TV, alpha 0.05, 90 views, 64 px", "TV, alpha 0.05, 30 views, 32 px")

    typed.press(typed.header.compare)
    typed.drag((16, 15.5), (16, 7.5))
    assert (captions(typed), typed.viewer.layers["Compared"].data.shape) == ([few.name, many.name], (32, 24))
    typed.press(panel.bar.ways[Way.SIDE])
    assert len(panel.alpha_tab.profile.listDataItems()) == 2
    typed.press(panel.bar.ways[Way.DIFFERENCE])
    binned = many.run.reconstruction.reshape(32, 2, 32, 2).mean(axis=(1, 3))
    difference = typed.viewer.layers["Difference"].data
    assert distance(few.run.reconstruction + difference, binned) < 0.02
    assert f"{100 * distance(few.run.reconstruction + difference, few.run.reconstruction):.2g} %" in typed.status
    assert typed.dock.pointing.marks().colour_bar[0].name == "Difference"

    typed.press(typed.header.compare)
    typed.dock.explore.try_alpha(0.2)
    typed.settle()
    shown = typed.viewer.layers["Reconstruction"].data
    typed.press(panel.export_tab.export_image, tmp_path / "a.tif")
    typed.press(panel.export_tab.save, tmp_path / "run")
    typed.press(panel.export_tab.copy_methods)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif").squeeze(), shown)
    assert (load_run(tmp_path / "run").alpha, "alpha = 0.2 " in QApplication.clipboard().text()) == (0.2, True)


@pytest.mark.slow
def test_a_volume_is_exported_and_compared_as_shown_and_the_slider_spans_it(window, tmp_path, rough_checks):
    panel, dims = window.panel, window.viewer.dims
    np.save(tmp_path / "many.npy", cone_integrals(replace(CONE, angles_deg=np.arange(120) * 3.0), noise=0.02))
    np.save(tmp_path / "few.npy", cone_integrals(noise=0.02)[::4])
    window.press(window.header.open_file, tmp_path / "many.npy")
    window.type(angles="0:3", size=24, alpha=0.05, **CONE_FIELDS)
    window.press(panel.volume_tab.make_volume, tmp_path / "a.zarr")
    assert (dims.nsteps[0], dims.current_step[0], captions(window)) == (24, 12, ["TV, alpha 0.05"])

    window.press(panel.volume_tab.fdk)
    assert captions(window) == ["FDK, Ramp filter, no regularization"]
    window.press(panel.export_tab.export_image, tmp_path / "a.tif")
    store = Store(tmp_path / "a.zarr")
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), store.fdk.array())
        assert "by filtered back-projection (FDK)" in tiff.imagej_metadata["Info"]

    window.press(window.header.compare)
    window.press(panel.bar.ways[Way.DIFFERENCE])
    panel.bar.height_slider.setValue(9)
    window.settle()
    np.testing.assert_allclose(window.viewer.layers["Difference"].data, store.array()[9] - store.fdk.array()[9])

    window.show(View.SCAN)
    assert dims.nsteps[0] == 120
    dims.set_current_step(0, 100)
    window.press(window.header.open_file, tmp_path / "few.npy")
    assert (dims.nsteps[0], window.shown) == (10, ["few"])
    assert window.viewer.layers["few"]._slice.image.raw.any()


def test_stop_keeps_the_first_picture_as_a_result(typed, tmp_path):
    typed.type(size=128, regularizer="huber")
    typed.header.run.click()
    typed.wait(lambda: typed.session.study and typed.session.study.picture is not None)
    picture = typed.session.study.picture
    typed.press(typed.header.stop)
    typed.show(View.RESULT)
    assert (typed.result.status, typed.shown, len(typed.session.kept)) == ("stopped", ["Reconstruction"], 1)
    assert typed.result.reconstruction.shape == picture.shape
    assert "unfinished" in typed.panel.findings.text()
    typed.press(typed.panel.export_tab.save, tmp_path / "run")
    assert load_run(tmp_path / "run").status == "stopped"
