"""How the real window responds on the headline case. Run it with a display, or under xvfb-run."""

import time

import napari
import numpy as np
from common import hardware, headline_scan, table
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from napari_doublemodel.scan.raw import raw_from
from napari_doublemodel.ui.compiler import compiler
from napari_doublemodel.ui.launch import open_dock
from napari_doublemodel.ui.layer_data import scan_layer


def until(condition) -> np.ndarray:
    """Run the event loop until the condition holds; returns the gaps between its turns, in ms."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick():
        ticks.append(time.perf_counter())
        if condition():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    return np.diff(ticks) * 1e3


def wait_a_second() -> None:
    end = time.perf_counter() + 1
    until(lambda: time.perf_counter() > end)


def idle() -> bool:
    return not dock.desk.runner.busy and not dock.desk.stage.pending


def stalls(gaps_ms) -> str:
    return (
        f"{gaps_ms.sum() / 1e3:.1f} s; {np.sum(gaps_ms > 100)} stalls over 100 ms, the longest {gaps_ms.max():.0f} ms"
    )


def rows():
    QApplication.processEvents()  # the window's first paint
    yield (
        "waiting for the kernels" + (", compiling" if compiler().compiling else ""),
        stalls(until(compiler().finished.is_set)),
    )
    for seed, name in enumerate(("the first run, which adds the layers", "a later run")):
        dock.view.settings.set("seed", seed)  # new twins, so that nothing is reused
        old = dock.runs.history
        dock.view.run.click()
        first = until(
            lambda old=old: dock.runs.history is not old and dock.runs.history.stacks and "Grid A" in viewer.layers
        )
        yield name, stalls(np.append(first, until(idle)))
        yield "its first image", f"{first.sum():.0f} ms"
    dock.view.settings.set("seed", 2)
    dock.view.run.click()
    wait_a_second()
    began = time.perf_counter()
    dock.view.stop.click()
    yield "Stop", f"{(time.perf_counter() - began) * 1e3:.0f} ms"


viewer = napari.Viewer()
viewer.window.resize(1366, 740)
data, arguments, _ = scan_layer(raw_from(headline_scan()))
viewer.add_image(data, **arguments)
dock = open_dock(viewer)
print(hardware())
table(["what", "measured"], rows())
viewer.close()
