"""The dock: it joins the view, the presenters and the viewer, and ends the work when it is closed."""

from pathlib import Path
from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtCore import QCoreApplication, QEvent, QSize, QTimer
from qtpy.QtGui import QColor, QHideEvent
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from napari_doublemodel.base.jobs import Event, Progress
from napari_doublemodel.choose.records import Preview
from napari_doublemodel.ui.camera import make_canvas_current
from napari_doublemodel.ui.compiler import COMPILING, compiler
from napari_doublemodel.ui.desk import Desk
from napari_doublemodel.ui.exports import Exports
from napari_doublemodel.ui.layer_data import tag_of
from napari_doublemodel.ui.opinions import Opinions
from napari_doublemodel.ui.previews import Previews
from napari_doublemodel.ui.runner import Runner
from napari_doublemodel.ui.runs import Runs
from napari_doublemodel.ui.scans import Scans
from napari_doublemodel.ui.stage import Stage
from napari_doublemodel.ui.view import View
from napari_doublemodel.ui.volumes import Volumes


class Dock(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari's proxy wraps every layer anew, which would defeat comparing them.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._links: list[tuple[Any, Any]] = []
        self.view = View()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.view)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        runner = Runner(self)
        self.desk = desk = Desk(viewer, self.view, runner, Stage(viewer, self, lambda: runner.busy), Path.cwd())
        self._follow_theme()
        self.scans = Scans(desk, self._scan_chosen)
        self.runs = Runs(desk, self.scans)
        self.opinions = Opinions(desk, Previews(desk, self.scans), self.runs)
        self.exports = Exports(desk, self.runs, self.opinions)
        self.volumes = Volumes(desk, self.scans, self.runs)
        self._connect()
        self.view.say("")
        self.scans.refresh()
        for layer in viewer.layers:
            self.scans.offer(layer)
        self._update_controls()
        self._waiting = QTimer(self)
        self._waiting.timeout.connect(self._follow_compiler)
        self._waiting.start(100)
        self._follow_compiler()

    def sizeHint(self) -> QSize:
        return QSize(380, 620)

    def _connect(self) -> None:
        desk, view, layers = self.desk, self.view, self.desk.viewer.layers
        desk.on(view.pause.clicked, desk.runner.toggle_pause)
        desk.on(view.stop.clicked, desk.runner.stop)
        desk.on(desk.stage.lost, desk.runner.stop)
        desk.on(desk.runner.changed, self._update_controls)
        desk.on(desk.runner.changed, desk.stage.wake)
        desk.on(view.tabs.tabBarClicked, lambda: QTimer.singleShot(0, self._follow_tab))
        desk.runner.progressed.connect(self._progressed)
        desk.runner.failed.connect(desk.report)
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(desk.runner.stop)
        self._links = [
            (layers.events.inserted, self._inserted),
            (layers.events.removing, self._removing),
            (layers.events.removed, self._removed),
            (layers.events.renamed, self._renamed),
            (desk.viewer.dims.events.point, self._slid),
            (desk.viewer.events.theme, self._follow_theme),
        ]
        for event, slot in self._links:
            event.connect(slot)

    def _inserted(self, event: Any) -> None:
        self.scans.refresh()
        if self.desk.stage.working:
            return
        self.scans.offer(event.value)
        if event.value is self.scans.region_layer and self.runs.result is not None and not self.desk.runner.busy:
            self.opinions.show_under(event.value, self.runs.result.reconstruction)
        self._update_controls()

    def _removing(self, event: Any) -> None:
        make_canvas_current(self.window())

    def _removed(self, event: Any) -> None:
        if self.scans.layer is not None and self.scans.layer not in self.desk.viewer.layers:
            self.desk.runner.stop()
        self.desk.stage.on_removed()
        self.scans.refresh()
        self._update_controls()

    def _renamed(self, event: Any) -> None:
        self.scans.refresh()

    def _slid(self, event: Any) -> None:
        self.runs.slider_moved()

    def _scan_chosen(self, layer: Any) -> None:
        self.desk.runner.stop()
        self.runs.retire()
        self.desk.stage.feature(layer)
        self.view.say("" if layer is None else "Press Run.")
        tag = None if layer is None else tag_of(layer)
        if tag is not None and tag.result is not None:
            self.runs.restore(tag.result)
        self._update_controls()

    def _follow_tab(self) -> None:
        name = self.view.tabs.tabText(self.view.tabs.currentIndex())
        if name == "Curve":
            self.runs.show()
        else:
            self.desk.stage.show(self.opinions.scenes.get(name, self.volumes.scene), afresh=True)

    def _follow_theme(self, event: Any = None) -> None:
        theme = get_theme(self.desk.viewer.theme)
        self.view.set_theme(*(QColor(*colour.as_rgb_tuple(alpha=False)) for colour in (theme.background, theme.text)))

    def _follow_compiler(self) -> None:
        view, idle = self.view, not self.desk.runner.busy
        if compiler().compiling and idle and view.status.text() in ("", "Press Run."):
            view.say(COMPILING)
        if compiler().finished.is_set():
            self._waiting.stop()
            box = view.settings.widgets["backend"]
            box.choices = [name for name in box.choices if name in (*compiler().backends, box.value)]
            if view.status.text() == COMPILING and idle:
                view.say("Press Run." if self.scans.layer is not None else "")

    def _progressed(self, event: Event) -> None:
        view = self.view
        if isinstance(event, Preview | Progress):
            view.say(event.text if isinstance(event, Progress) else f"Solving both twins at alpha = {event.alpha:.3g}…")
            # An animated bar would repaint the whole window, at the solver's expense.
            view.show_progress(event.fraction or 0.03)

    def _update_controls(self) -> None:
        view, runner = self.view, self.desk.runner
        ready, finished = not runner.busy, not runner.busy and self.runs.result is not None
        for control in (
            view.run,
            view.suggest,
            view.preview,
            view.draw_region,
            view.make_volume,
            view.open_file,
            view.open_folder,
        ):
            control.setEnabled(ready)
        for control in (view.inspect, view.compare, view.use, view.save, view.export, view.sweep):
            control.setEnabled(finished)
        view.export_volume.setEnabled(ready and self.volumes.store is not None)
        view.pause.setEnabled(runner.busy)
        view.stop.setEnabled(runner.busy)
        view.pause.setText("Resume" if runner.paused else "Pause")
        view.show_progress(0)
        if runner.paused:
            view.say("Paused.")

    def event(self, event: QEvent | None) -> bool:
        # The dock's X only takes this widget out of its parent; no close event comes.
        if event is not None and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._leave()
        return super().event(event)

    def hideEvent(self, event: QHideEvent | None) -> None:
        window = self.window()
        if window is not None and not window.isVisible() and not window.inherits("QDockWidget"):
            self.desk.runner.stop()  # napari itself is closing

    def _leave(self) -> None:
        if not getattr(self, "_links", None):
            return
        self.desk.runner.stop()
        for event, slot in self._links:
            event.disconnect(slot)
        self._links = []
        self.opinions.end_line()
        if self.desk.stage.scene is None or self.desk.stage.scene.name != "Curve":
            self.runs.retire()
        self.desk.stage.release()
