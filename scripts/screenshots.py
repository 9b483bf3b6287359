"""Redraw the pictures of the window in docs/images.

They need the 2015 walnut, the molar and the tooth, from DOUBLEMODEL_DATA.
"""

import os
import tempfile
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QFileDialog

from napari_doublemodel.ui.plugin.launch import open_dock
from napari_doublemodel.ui.session import Cut, View

IMAGES = Path(__file__).parents[1] / "docs/images"
DATA = Path(os.environ.get("DOUBLEMODEL_DATA", "../shared/data"))
WALNUT = DATA / "walnut-2015/walnut_sinogram.png"
WALNUT_GEOMETRY = {"angles": "0:3", "source_origin_mm": 110, "source_detector_mm": 300, "pitch_mm": 0.35}


def wait(ready=lambda: dock.is_settled and not dock.context.runner.working_in_background, milliseconds=50) -> None:
    while True:
        loop = QEventLoop()
        QTimer.singleShot(milliseconds, loop.quit)
        loop.exec()
        if ready():
            return


def shoot(name: str) -> None:
    wait(lambda: not dock.context.stage.pending, 600)
    dock.window().grab().save(str(IMAGES / f"{name}.png"))


def press(button) -> None:
    button.click()
    wait()


def new_window():
    napari.Viewer.close_all()
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    return viewer, (dock := open_dock(viewer)), dock.panel


viewer, dock, panel = new_window()
dock.opener.open_sample()
wait()
panel.header.run.click()
wait(lambda: dock.session.study and len(dock.session.study.trials) >= 3, 10)
panel.header.pause.click()
shoot("twins")
press(panel.header.pause)
shoot("result")
press(panel.views[View.SIDE])
shoot("side-by-side")

viewer, dock, panel = new_window()
viewer.open_sample("napari-doublemodel", "cone")
wait()
shoot("projections")
with tempfile.TemporaryDirectory() as scratch:
    QFileDialog.getSaveFileName = lambda *_: (str(Path(scratch, "sample.zarr")), "")
    press(panel.make_volume)
    press(panel.cuts[Cut.ALONG_X])
    dock.context.say(panel.header.status.text().split(" Saved to")[0])
    shoot("volume")
    viewer, dock, panel = new_window()

dock.opener.open(WALNUT)
wait()
panel.scan.fill(WALNUT_GEOMETRY | {"views": 40})
panel.sections["Geometry"].collapse(animate=False)
press(panel.header.run)
press(panel.views[View.CURTAIN])
shoot("curtain")
panel.scan.set("views", None)
press(panel.as_in_paper.native)
press(panel.header.run)
panel.step.setValue(panel.step.maximum() * 2 // 3)
shoot("steering")

viewer, dock, panel = new_window()
spoilt = np.asarray(Image.open(WALNUT), np.float32).T
spoilt = np.exp(-spoilt / spoilt.max()) * np.random.default_rng(0).normal(1, 0.01, spoilt.shape[1])
spoilt[40], spoilt[:, :10] = 1e-3, 0.02
viewer.add_image(spoilt, name="spoilt walnut")
wait()
panel.scan.fill(WALNUT_GEOMETRY)
press(panel.header.run)
press(panel.views[View.MISFIT])
shoot("misfit")

viewer, dock, panel = new_window()
dock.opener.open(DATA / "molar-cone")
wait()
press(panel.header.run)
shoot("found")

viewer, dock, panel = new_window()
dock.opener.open(DATA / "tooth/tooth.h5")
wait()
panel.settings.set("size", 128)
press(panel.header.run)
press(panel.zoom_in)
dock.zoom.zoom_to((47, 52), (77, 82))
wait()
shoot("zoom")
viewer.close()
