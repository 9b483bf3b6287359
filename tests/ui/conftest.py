import threading

import pytest
from qtpy.QtWidgets import QFileDialog

from napari_doublemodel.ui.compiler import compiler
from napari_doublemodel.ui.launch import open_dock
from napari_doublemodel.ui.runner import THREAD_NAME


class Window:
    """A real napari window with the dock open."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self._qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.dock = open_dock(viewer)
        self.view = self.dock.view

    @property
    def result(self):
        return self.dock.runs.result

    @property
    def status(self):
        return self.view.status.text()

    @property
    def shown(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def wait(self, condition):
        self._qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)

    def settle(self):
        self.wait(lambda: not self.dock.desk.runner.busy and not self.dock.desk.stage.pending)

    def press(self, button, path=None):
        """Click, answer any file dialog with `path`, and wait for the work to end."""
        for name in ("getOpenFileName", "getSaveFileName"):
            self._monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        self._monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        assert button.isEnabled()
        button.click() if hasattr(button, "click") else button.trigger()
        self.settle()

    def type(self, **values):
        for name, value in values.items():
            next(form for form in (self.view.scan, self.view.settings, self.view.volume) if name in form.widgets).set(
                name, value
            )

    def wait_for_workers_to_end(self):
        self.wait(lambda: not any(thread.name == THREAD_NAME for thread in threading.enumerate()))


@pytest.fixture
def window(make_napari_viewer, qtbot, monkeypatch):
    from npe2 import PluginManager

    if "napari-doublemodel" not in PluginManager.instance():
        PluginManager.instance().register("napari-doublemodel")
    window = Window(make_napari_viewer(show=True), qtbot, monkeypatch)
    window.viewer.window.resize(900, 560)
    window.wait(compiler().finished.is_set)
    yield window
    window.dock.desk.runner.stop()
    window.settle()
    window.wait_for_workers_to_end()
