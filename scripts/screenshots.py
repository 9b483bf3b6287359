"""Follow the guide with the mouse, and redraw its pictures.

It needs the 2015 walnut, the molar, the tooth, the wood and the discs of HTC 2022, from DOUBLEMODEL_DATA.
"""

import argparse
import os
import re
import tempfile
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog

from napari_doublemodel.ui.canvas.versions import canvas_of
from napari_doublemodel.ui.plugin.launch import open_dock
from napari_doublemodel.ui.session import Cut, View

DATA = Path(os.environ.get("DOUBLEMODEL_DATA", "../shared/data"))
WALNUT = DATA / "walnut-2015/walnut_sinogram.png"
WALNUT_GEOMETRY = {"angles": "0:3", "source_origin_mm": 110, "source_detector_mm": 300, "pitch_mm": 0.35}
LEFT = Qt.MouseButton.LeftButton


class Window:
    """A window of a small laptop's size."""

    def __init__(self, theme: str, out: Path) -> None:
        self.out = out
        self.viewer = napari.Viewer()
        self.viewer.theme = theme
        self.viewer.window.resize(1366, 740)
        self.dock = open_dock(self.viewer)
        self.panel = self.dock.panel
        self.wait()

    def wait(self, ready=None, milliseconds=50) -> None:
        while True:
            loop = QEventLoop()
            QTimer.singleShot(milliseconds, loop.quit)
            loop.exec()
            if ready() if ready else self.dock.is_settled and not self.dock.context.runner.working_in_background:
                return

    def shoot(self, name: str, *, for_manual: bool = True) -> None:
        if self.out == IMAGES and not for_manual:
            return
        self.dock.context.say(re.sub(r"\S*[/\\](?=molar\.)", "", self.panel.header.status.text()))
        self.wait(lambda: not self.dock.context.stage.pending, 600)
        path = self.out / f"{name}.png"
        self.dock.window().grab().save(str(path))
        Image.open(path).convert("RGB").save(path, optimize=True)

    def click(self, button, answer=None) -> None:
        """The button must be in sight. A file dialog gets the `answer`."""
        QFileDialog.getSaveFileName = QFileDialog.getOpenFileName = lambda *_: (str(answer), "")
        QFileDialog.getExistingDirectory = lambda *_: str(answer)
        button = getattr(button, "native", button)
        assert button.visibleRegion().boundingRect() == button.rect(), f"{button.text()} is not in sight"
        QTest.mouseClick(button, LEFT)

    def press(self, button, answer=None) -> None:
        self.click(button, answer)
        self.wait()

    def run(self, button) -> None:
        """Like `press`, but without waiting for the slider's solutions, which take minutes on a short arc."""
        self.click(button)
        self.wait(lambda: self.dock.is_settled)

    def open_tab(self, tab) -> None:
        bar = self.panel.tabs.tabBar()
        QTest.mouseClick(bar, LEFT, pos=bar.tabRect(self.panel.tabs.indexOf(tab)).center())
        self.wait()

    def drag(self, start, end) -> None:
        canvas = canvas_of(self.viewer)
        spots = [self.dock.pointing.overlay.to_screen(point).toPoint() for point in (start, end)]
        QTest.mousePress(canvas, LEFT, pos=spots[0])
        QTest.mouseMove(canvas, spots[1])
        QTest.mouseRelease(canvas, LEFT, pos=spots[1])
        self.wait()


def first_slice(window: Window) -> None:
    panel = window.panel
    window.press(panel.welcome.samples["walnut"])
    window.shoot("start")
    window.click(panel.header.run)
    window.wait(lambda: (study := window.dock.session.study) and len(study.trials) >= 3, 10)
    window.click(panel.header.pause)
    window.shoot("twins")
    window.press(panel.header.pause)
    window.shoot("result")
    window.press(panel.views[View.SIDE])
    window.shoot("side-by-side")
    window.press(panel.alpha_tab.measure_detail)
    window.shoot("removed")


def molar(window: Window) -> None:
    panel = window.panel
    window.press(panel.header.open_folder, DATA / "molar-cone")
    window.press(panel.header.run)
    window.press(panel.alpha_tab.measure_detail)
    window.shoot("molar-removed", for_manual=False)
    window.press(panel.views[View.SCAN])
    window.shoot("projections")
    window.press(panel.views[View.RESULT])
    window.open_tab(panel.scan_tab)
    window.press(panel.scan_tab.sections["Geometry"].toggleButton())
    window.shoot("found")
    window.open_tab(panel.alpha_tab)
    window.press(panel.bar.zoom_in)
    window.drag((40, 40), (100, 100))
    window.shoot("molar-zoom", for_manual=False)  # its detector has no detail to spare
    window.press(panel.bar.zoom_out)
    window.press(panel.alpha_tab.try_learned)
    window.shoot("compare-learned")
    window.press(panel.findings.undo)
    with tempfile.TemporaryDirectory() as scratch:
        window.open_tab(panel.volume_tab)
        window.shoot("algorithms")
        window.press(panel.volume_tab.make_volume, Path(scratch, "molar.zarr"))
        window.press(panel.volume_tab.cuts[Cut.THREE])
        window.drag((75, 75), (70, 80))
        window.shoot("volume")
        window.open_tab(panel.measure_tab)
        window.press(panel.measure_tab.measure)
        window.shoot("measure")
        window.open_tab(panel.export_tab)
        window.press(panel.export_tab.export_image, Path(scratch, "molar.nrrd"))
        window.shoot("export")


def walnut(window: Window) -> None:
    panel = window.panel
    window.press(panel.header.open_file, WALNUT)
    panel.scan.fill(WALNUT_GEOMETRY | {"views": 40})
    window.press(panel.header.run)
    window.press(panel.views[View.CURTAIN])
    window.shoot("curtain")
    panel.scan.set("views", None)
    window.press(panel.alpha_tab.as_in_paper)
    window.press(panel.header.run)
    window.press(panel.views[View.TWINS])
    panel.bar.step.setValue(panel.bar.step.maximum() * 2 // 3)
    window.shoot("steering")


def findings(window: Window) -> None:
    panel = window.panel
    spoilt = np.asarray(Image.open(WALNUT), np.float32).T
    spoilt = np.exp(-spoilt / spoilt.max()) * np.random.default_rng(0).normal(1, 0.01, spoilt.shape[1])
    spoilt[40], spoilt[:, :10] = 1e-3, 0.02
    window.viewer.add_image(spoilt, name="walnut with problems")
    window.wait()
    panel.scan.fill(WALNUT_GEOMETRY)
    window.press(panel.header.run)
    window.open_tab(panel.scan_tab)
    window.press(panel.views[View.MISFIT])
    window.shoot("misfit")


def zoom(window: Window) -> None:
    panel = window.panel
    window.press(panel.header.open_file, DATA / "tooth/tooth.h5")
    panel.settings.set("size", 128)
    window.press(panel.header.run)
    window.press(panel.bar.zoom_in)
    window.drag((47, 52), (77, 82))
    window.shoot("zoom")


def wood(window: Window) -> None:
    panel = window.panel
    window.press(panel.header.open_file, next((DATA / "wood-neutron").glob("*.tif*")))
    panel.scan.set("angles", "0:0.576")
    window.press(panel.header.run)
    window.open_tab(panel.measure_tab)
    window.press(panel.measure_tab.measure)
    window.shoot("wood-pores", for_manual=False)
    window.press(panel.measure_tab.fewer_views)
    window.shoot("fewer-views")


def one_material(window: Window) -> None:
    panel = window.panel
    window.press(panel.header.open_file, DATA / "htc2022-limited/htc2022_ta_sparse_example.mat")
    panel.settings.set("size", 256)
    window.run(panel.header.run)
    window.shoot("short-arc", for_manual=False)
    window.run(next(each.remedy for each in panel.findings.lines if each.finding.code == "short-arc"))
    window.shoot("one-material")


def undetermined(window: Window) -> None:
    panel = window.panel
    window.press(panel.header.open_file, DATA / "htc2022/htc2022_tb_full.mat")
    panel.scan.set("skip_views", "81:721")
    panel.settings.fill({"size": 256, "regularizer": "one-material"})
    window.run(panel.header.run)
    window.shoot("undetermined")


IMAGES = Path(__file__).parents[1] / "docs/images"
TOURS = {tour.__name__: tour for tour in (first_slice, molar, walnut, findings, zoom, wood, one_material, undetermined)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tours", nargs="*", default=list(TOURS), help=f"some of {', '.join(TOURS)}")
    parser.add_argument("--theme", default="dark")
    parser.add_argument("--out", type=Path, default=IMAGES)
    asked = parser.parse_args()
    asked.out.mkdir(exist_ok=True)
    for name in asked.tours:
        TOURS[name](Window(asked.theme, asked.out))
        napari.Viewer.close_all()


if __name__ == "__main__":
    main()
