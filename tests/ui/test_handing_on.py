import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog
from support import line_integrals

from napari_doublemodel.ui.session import View


@pytest.mark.slow
def test_five_scans_go_through_the_queue_and_one_is_exported(window, tmp_path, monkeypatch):
    paths = [tmp_path / f"{name}.npy" for name in "abcde"]
    for path in paths:
        np.save(path, line_integrals(noise=0.02))
    paths[2].write_text("broken")
    queue = window.panel.export_tab.queue
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: (list(map(str, paths)), ""))
    window.press(queue.add_files)
    window.type(angles="0:2", pitch_mm=0.5, size=32)
    queue.same_alpha.value = True
    window.press(queue.run, tmp_path / "out")
    assert ("4 of 5 scans" in window.status, queue.items.item(2).text()) == (True, "c.npy: failed")

    queue.items.setCurrentRow(4)
    queue.items.itemDoubleClicked.emit(queue.items.item(4))
    window.settle()
    window.panel.export_options.set("format", "dicom")
    window.press(window.panel.export_tab.export_image, tmp_path / "series")
    assert (window.result.scan.name, (tmp_path / "series/slice_0000.dcm").exists()) == ("e", True)


@pytest.mark.slow
def test_one_button_sets_the_learned_regularizer_against_tv(typed):
    typed.press(typed.header.run)
    tv = typed.result
    typed.press(typed.panel.alpha_tab.try_learned)
    assert (typed.result.settings.regularizer, typed.session.view) == ("learned", View.CURTAIN)
    assert "held-out views" in typed.status
    np.testing.assert_array_equal(typed.viewer.layers["Compared"].data, tv.reconstruction[:, 32:])
    typed.press(typed.panel.findings.undo)
    assert (typed.result.reconstruction is tv.reconstruction, typed.panel.settings.read().regularizer) == (True, "tv")
