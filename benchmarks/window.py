"""How the real window responds on the headline case. Run it with a display, or under xvfb-run.

Point NUMBA_CACHE_DIR at an empty folder to see a cold start.
"""

import time

import numpy as np
import psutil
from common import hardware, headline_scan, table
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from napari_doublemodel import Settings, choose_alpha
from napari_doublemodel.scan.raw import raw_from
from napari_doublemodel.ui.canvas.layer_data import scan_layer
from napari_doublemodel.ui.plugin.launch import open_window
from napari_doublemodel.ui.session import Counterpart, View
from napari_doublemodel.ui.work.compiler import compiler


def until(condition, action=lambda: None) -> np.ndarray:
    """Act, then run the event loop until the condition holds; returns the gaps between its turns, in ms."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick():
        ticks.append(time.perf_counter())
        if condition():
            loop.quit()

    action()
    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    QApplication.processEvents()  # the last paint
    return np.diff([*ticks, time.perf_counter()]) * 1e3


def settled() -> bool:
    return dock.is_settled


def resting() -> bool:
    return dock.is_settled and not dock.context.runner.working_in_background


def stalls(gaps_ms) -> str:
    return f"{gaps_ms.sum() / 1e3:.1f} s; longest stall {gaps_ms.max():.0f} ms"


def run(seed: int) -> np.ndarray:
    panel.settings.set("seed", seed)  # new twins, so that nothing is reused
    return until(lambda: not dock.context.runner.busy, panel.header.run.click)


def without_window_ms(scan, seed: int) -> float:
    began = time.perf_counter()
    choose_alpha(scan, Settings(target="auto", seed=seed))
    return (time.perf_counter() - began) * 1e3


def rows():
    cold = compiler().compiling
    gaps = until(compiler().finished.is_set)
    yield (
        f"from starting Python to ready{', compiling included' * cold}",
        (f"{time.time() - psutil.Process().create_time():.1f} s; longest stall {gaps.max():.0f} ms"),
    )
    scan = headline_scan()
    data, arguments, _ = scan_layer(raw_from(scan))
    viewer.add_image(data, **arguments)
    yield "the first run, which adds the layers", stalls(np.append(run(0), until(settled)))
    yield "the slider's six solutions", stalls(until(resting))
    ratios, gaps = [], []
    for seed in range(1, 8):
        gaps.append(run(seed))
        ratios.append(gaps[-1].sum())
        gaps[-1] = np.append(gaps[-1], until(settled))
        gaps.append(until(resting))
        ratios[-1] /= without_window_ms(scan, seed)
    yield (
        "later runs",
        f"{np.median(ratios):.2f} times as long as without a window; longest stall {max(map(max, gaps)):.0f} ms",
    )
    panel.alpha_tab.slider.setSliderDown(True)
    moves = [
        until(settled, lambda place=place: panel.alpha_tab.slider.setValue(place)).sum() for place in range(-90, 91, 15)
    ]
    yield "from moving the slider to its picture", f"median {np.median(moves):.0f} ms, longest {max(moves):.0f} ms"
    yield "letting go", stalls(until(settled, lambda: panel.alpha_tab.slider.setSliderDown(False)))
    buttons = [panel.views[view] for view in (View.SCAN, View.TWINS, View.SIDE, View.RESULT, View.CURTAIN)]
    gaps = [until(settled, button.click).max() for button in (*buttons, *map(panel.bar.counterparts.get, Counterpart))]
    yield "changing the view", f"longest stall {max(gaps):.0f} ms"
    gaps = [until(settled, button.click).max() for button in (panel.header.compare, *panel.bar.ways.values())]
    yield "comparing two results", f"longest stall {max(gaps):.0f} ms"
    until(settled, panel.header.compare.click)
    panel.settings.set("seed", 8)
    until(lambda: dock.session.view == View.TWINS and dock.session.study.trials, panel.header.run.click)
    yield "Stop", f"longest stall {until(settled, panel.header.stop.click).max():.0f} ms"
    until(resting)
    yield "the first Draw", stalls(until(settled, panel.scan_tab.draw_support.native.click))


viewer, dock = open_window()
viewer.window.resize(1366, 740)
panel = dock.panel
QApplication.processEvents()  # the window's first paint
print(hardware())
table(["what", "measured"], rows())
viewer.close()
