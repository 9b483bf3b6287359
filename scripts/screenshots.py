"""Redraw the pictures in docs/images from the real window, on the simulated walnut."""

from pathlib import Path

import napari
from qtpy.QtCore import QEventLoop, QTimer

from napari_doublemodel.ui.plugin.launch import open_dock

IMAGES = Path(__file__).parents[1] / "docs/images"


def wait(milliseconds: int) -> None:
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def shoot(name: str, ready) -> None:
    while not ready() or dock.desk.stage.pending:
        wait(10)
    wait(400)
    viewer.screenshot(str(IMAGES / f"{name}.png"), canvas_only=False, flash=False)


def idle() -> bool:
    return not dock.desk.runner.busy


viewer = napari.Viewer()
viewer.window.resize(1366, 740)
dock = open_dock(viewer)
dock.scans.open_sample()
shoot("before", idle)
dock.view.settings.set("start_alpha", 0.006)  # far enough off to show the curve
dock.view.run.click()
while dock.runs.result is None and not idle():
    wait(10)
dock.view.pause.click()
shoot("during", lambda: True)
dock.view.pause.click()
shoot("after", idle)
dock.view.inspect.click()
shoot("inspect", idle)
dock.view.compare.click()
shoot("compare", idle)
viewer.close()
