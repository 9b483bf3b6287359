import threading

import napari
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog
from support import line_integrals

from napari_doublemodel.ui.canvas.versions import canvas_of, make_canvas_current
from napari_doublemodel.ui.plugin.launch import open_dock
from napari_doublemodel.ui.session import View
from napari_doublemodel.ui.work.compiler import compiler
from napari_doublemodel.ui.work.runner import THREAD_NAME


class Window:
    """A real napari window with the dock open."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self._qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.dock = open_dock(viewer)
        self.panel, self.header, self.session = self.dock.panel, self.dock.panel.header, self.dock.session
        self.canvas = canvas_of(viewer)

    @property
    def result(self):
        return self.session.result

    @property
    def status(self):
        return self.header.status.text()

    @property
    def shown(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def wait(self, condition):
        self._qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)

    def settle(self):
        self.wait(lambda: self.dock.is_settled)

    def rest(self):
        """Wait for the slider's solutions too."""
        self.wait(lambda: self.dock.is_settled and not self.dock.context.runner.working_in_background)

    def show(self, view):
        self.press(self.panel.views[view])

    def drag(self, start, end):
        """With the mouse, between two points of the world."""
        spots = [self.dock.pointing.overlay.to_screen(point).toPoint() for point in (start, end)]
        self._qtbot.mousePress(self.canvas, Qt.MouseButton.LeftButton, pos=spots[0])
        self._qtbot.mouseMove(self.canvas, spots[1])
        self._qtbot.mouseRelease(self.canvas, Qt.MouseButton.LeftButton, pos=spots[1])
        self.settle()

    def press(self, button, path=None):
        """Click, answer any file dialog with `path`, and wait for the work to end."""
        for name in ("getOpenFileName", "getSaveFileName"):
            self._monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        self._monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        button = getattr(button, "native", button)
        assert button.isEnabled()
        button.click() if hasattr(button, "click") else button.trigger()
        self.settle()

    def type(self, **values):
        for name, value in values.items():
            next(
                form for form in (self.panel.scan, self.panel.settings, self.panel.volume) if name in form.widgets
            ).set(name, value)

    def wait_for_workers_to_end(self):
        self.wait(lambda: not any(thread.name == THREAD_NAME for thread in threading.enumerate()))


@pytest.fixture(scope="session")
def viewer(qapp):
    """One napari window for all the tests, since making and closing one takes longer than most of them."""
    viewer = napari.Viewer()
    viewer.window.resize(900, 560)
    yield viewer
    viewer.close()


@pytest.fixture
def window(viewer, qtbot, monkeypatch):
    window = Window(viewer, qtbot, monkeypatch)
    qtbot.waitUntil(compiler().finished.is_set, timeout=400_000)  # the first test waits for the kernels to compile
    yield window
    window.session.change(study=None, view=View.SCAN)
    window.dock.context.runner.stop()
    window.settle()
    window.wait_for_workers_to_end()
    if window.dock.parent() is not None:
        viewer.window.remove_dock_widget(window.dock)
    window.dock.deleteLater()
    while viewer.layers:
        make_canvas_current(viewer)  # the dock did this while it was there
        viewer.layers.pop()
    viewer.dims.ndisplay = 2
    viewer.dims.reset()


@pytest.fixture
def typed(window):
    """A plain Image layer, with its geometry typed in."""
    window.viewer.add_image(line_integrals(noise=0.04), name="<b>mine</b>")
    window.type(angles="0:2", pitch_mm="0,5", size=64)
    return window
