"""The dock: it joins the session, the widgets, the canvas and the actions, and ends the work when it is closed."""

from contextlib import suppress
from typing import Any

import napari
from napari.layers import Layer
from napari.utils.theme import get_theme
from qtpy.QtCore import QCoreApplication, QEvent, QSize, QTimer
from qtpy.QtGui import QColor, QHideEvent
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Progress
from napari_doublemodel.choose.records import Preview
from napari_doublemodel.ui.actions.background import Background
from napari_doublemodel.ui.actions.belongings import Belongings
from napari_doublemodel.ui.actions.choose_algorithm import ChooseAlgorithm
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.compare_rules import CompareRules
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.actions.draw import Draw
from napari_doublemodel.ui.actions.explore import Explore
from napari_doublemodel.ui.actions.export import Export
from napari_doublemodel.ui.actions.help import Help
from napari_doublemodel.ui.actions.make_volume import MakeVolume
from napari_doublemodel.ui.actions.measure import Measure
from napari_doublemodel.ui.actions.measure_detail import MeasureDetail
from napari_doublemodel.ui.actions.open_scan import OpenScan
from napari_doublemodel.ui.actions.point import Pointing
from napari_doublemodel.ui.actions.preview import Preview as PreviewAction
from napari_doublemodel.ui.actions.queue import Queue
from napari_doublemodel.ui.actions.results import Results
from napari_doublemodel.ui.actions.run import Run
from napari_doublemodel.ui.actions.zoom import ZoomIn
from napari_doublemodel.ui.canvas.layer_data import tag_of
from napari_doublemodel.ui.canvas.scenes import hidden_cells_of, scene_of
from napari_doublemodel.ui.canvas.stage import Stage
from napari_doublemodel.ui.canvas.versions import camera_of, canvas_of, make_canvas_current
from napari_doublemodel.ui.session import Session, View
from napari_doublemodel.ui.widgets.follow import follow_session, follow_work
from napari_doublemodel.ui.widgets.panel import WIDTH_PX, Panel
from napari_doublemodel.ui.work.compiler import COMPILING, compiler
from napari_doublemodel.ui.work.runner import Runner

# Without a graphics card each redraw takes the solver's cores, so a search is drawn only this often.
_LIVE_MS = 400
_READY = "Press Run."
_NO_SCAN = "Open a sinogram, a scanner's file or a folder of projections."


class Dock(QWidget):
    """The widget that napari.yaml names."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari's proxy wraps every layer anew, which would defeat comparing them.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._progress: Preview | Progress | None = None
        self._links: list[tuple[Any, Any]] = []
        self.session = Session()
        self.panel = Panel()
        runner = Runner(self)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.panel)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.context = context = Context(
            viewer, self.session, self.panel, runner, Stage(viewer, self, lambda: runner.busy)
        )
        self.scans = ChooseScan(context, self._leave_scan, self._scan_chosen)
        self._preview = PreviewAction(context, self.scans)
        self._draw = Draw(context, self.scans, self._preview.preview)
        self._run = Run(context, self.scans, self._draw)
        self.explore = Explore(context, self._run)
        self._volumes = MakeVolume(context, self.scans, self._draw, self._run)
        self.opener = OpenScan(context, self._volumes.bring_back)
        self.zoom = ZoomIn(context, self._run, self._volumes)
        self.results = Results(context, self.scans, self._run, self._volumes, self.zoom)
        self._belongings = Belongings(context, self._draw)
        self.pointing = Pointing(context, self.scans, self.zoom.zoom_to)
        self.help = Help(context)
        self._algorithms = ChooseAlgorithm(context, self.scans)
        self._others = (
            Background(context),
            CompareRules(context),
            MeasureDetail(context),
            Export(context, self.results),
            Measure(context, self.scans, self._draw, self._volumes, self.results),
            Queue(context, self.opener.open),
        )
        self._redraw = QTimer(self)
        self._waiting = QTimer(self)
        self._redraw.setSingleShot(True)
        self._connect()
        self._follow_theme()
        self._refresh_lists()
        context.say(_NO_SCAN)
        for layer in viewer.layers:
            self._offer(layer)
        self._follow_runner()
        self._follow_session()
        self._waiting.start(100)
        self._follow_compiler()

    @property
    def is_settled(self) -> bool:
        """Nothing that the user asked for is still under way."""
        is_due = self._redraw.isActive() or self._algorithms.timer.isActive()
        return not (self.context.runner.busy or is_due or self.context.stage.pending)

    def sizeHint(self) -> QSize:
        return QSize(WIDTH_PX, 560)

    def _connect(self) -> None:
        context = self.context
        header = self.panel.header
        layers = self.context.viewer.layers
        self.session.listeners.append(self._session_changed)
        context.on(self._redraw.timeout, self._follow_session)
        context.on(self._waiting.timeout, self._follow_compiler)
        context.on(header.layer.changed, self._say_what_was_taken_over)
        context.on(header.pause.clicked, context.runner.toggle_pause)
        context.on(header.stop.clicked, context.runner.stop)
        context.on(context.stage.lost, context.runner.stop_foreground)
        context.on(context.stage.drawn, self.pointing.overlay.update)
        context.on(context.runner.changed, self._follow_runner)
        context.runner.progressed.connect(self._progressed)
        context.runner.failed.connect(context.report)
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(context.runner.stop)
        self._links = [
            (layers.events.inserted, self._inserted),
            (layers.events.removing, self._removing),
            (layers.events.removed, self._removed),
            (layers.events, self._layer_changed),
            (layers.events.renamed, self._refresh_lists),
            (camera_of(context.viewer).events, self._camera_moved),
            (context.viewer.dims.events.point, self._camera_moved),
            (context.viewer.events.theme, self._follow_theme),
        ]
        for event, slot in self._links:
            event.connect(slot)

    def _refresh_lists(self, event: Any = None) -> None:
        self.scans.refresh()
        if not self.context.stage.working:
            self._draw.refresh()

    def _offer(self, layer: Layer) -> None:
        self.scans.offer(layer)
        self._draw.offer(layer)

    def _inserted(self, event: Any) -> None:
        self._refresh_lists()
        if not self.context.stage.working:
            self._offer(event.value)

    def _removing(self, event: Any) -> None:
        make_canvas_current(self.context.viewer)

    def _removed(self, event: Any) -> None:
        if self.scans.layer is not None and self.scans.layer not in self.context.viewer.layers:
            self.context.runner.stop_foreground()
        self.context.stage.on_removed()
        self._refresh_lists()
        if self.scans.layer is None:
            self._redraw.start(0)

    def _camera_moved(self, event: Any) -> None:
        self.pointing.overlay.update()

    def _layer_changed(self, event: Any) -> None:
        if event.type == "visible" and not self.context.stage.working:
            self.context.stage.wake()  # the sliders span what is visible

    def _leave_scan(self, layer: Layer | None) -> None:
        self.context.runner.stop()
        self._run.keep()
        self._run.forget_remedies()
        self.zoom.forget()
        self.explore.forget()
        self._belongings.put_away(layer)

    def _scan_chosen(self, layer: Layer | None) -> None:
        self.context.runner.stop()
        self.context.stage.clear()
        self.context.stage.show_only_scan(layer)
        self._volumes.store = None
        self.session.change(
            study=None, preview=None, volume=None, compared=None, measuring=None, fewer_views=None, view=View.SCAN
        )
        last = self._belongings.bring_out(layer)
        self._draw.refresh()
        self.scans.summarise()
        self.context.conclude(_NO_SCAN if layer is None else _READY)
        tag = None if layer is None else tag_of(layer)
        if last is not None:
            self.results.show(last)
        elif tag is not None and tag.result is not None:
            self._run.restore(tag.result)

    def _say_what_was_taken_over(self) -> None:
        if self._belongings.taken_over and self.session.result is None:
            self.context.say(f"{self._belongings.taken_over} {self.panel.header.status.text()}")

    def _session_changed(self) -> None:
        scene = self.context.stage.scene
        session = self.session
        live = self.context.runner.busy and session.view == View.TWINS
        if live and not session.can_show(View.TWINS):
            return  # the first picture is about to come
        if not (live and scene is not None and scene.view == View.TWINS):
            self._redraw.start(0)
        elif not self._redraw.isActive():
            self._redraw.start(_LIVE_MS)

    def _follow_session(self) -> None:
        if not self._links:
            return
        canvas = canvas_of(self.context.viewer)
        session = self.session
        stage = self.context.stage
        aspect = canvas.width() / max(canvas.height(), 1)
        scene = scene_of(session, aspect)
        # Until a new search has its first picture, the old one stays.
        if scene is not None or not self._run.searching:
            stage.result = None
            with suppress(InputError):  # there is none yet, or the picture is only a trial
                stage.result = None if session.exports_volume else session.require_study().as_shown()
            stage.hidden_cells = {} if self.context.runner.busy else hidden_cells_of(session)
            stage.show(scene)
        follow_session(self.panel, session, aspect, searching=self._run.searching)
        follow_work(self.panel, session, busy=self.context.runner.busy, paused=self.context.runner.paused)
        self.pointing.overlay.update()
        self._show_progress()

    def _follow_runner(self) -> None:
        runner = self.context.runner
        self._progress = None
        follow_work(self.panel, self.session, busy=runner.busy, paused=runner.paused)
        self.panel.header.show_progress(0)
        self.context.stage.wake()
        if runner.paused:
            self.context.say("Paused.")
        if not runner.busy:
            self._redraw.start(0)

    def _follow_theme(self, event: Any = None) -> None:
        theme = get_theme(self.context.viewer.theme)
        colours = theme.background, theme.text, theme.current
        self.panel.set_theme(*(QColor(*colour.as_rgb_tuple(alpha=False)) for colour in colours))

    def _follow_compiler(self) -> None:
        status = self.panel.header.status.text()
        idle = not self.context.runner.busy
        if compiler().compiling and idle and status in (_NO_SCAN, _READY):
            self.context.say(COMPILING)
        elif not compiler().compiling and idle and status == COMPILING:
            self.context.say(_READY if self.scans.layer is not None else _NO_SCAN)
        if compiler().finished.is_set():
            self._waiting.stop()
            self.panel.settings.offer_only("backend", compiler().backends)

    def _progressed(self, event: Event) -> None:
        if isinstance(event, Preview | Progress):
            self._progress = event
            if not (self._redraw.isActive() or (self._run.searching and not self.session.can_show(View.TWINS))):
                self._show_progress()

    def _show_progress(self) -> None:
        event = self._progress
        self._progress = None
        if event is not None and self.context.runner.busy and not self.context.runner.paused:
            # Each new sentence lays the whole window out again, and the plot already says where the search is.
            self.context.say("Solving both twins…" if isinstance(event, Preview) or self._run.searching else event.text)
            # An animated bar would repaint the whole window, at the solver's expense.
            self.panel.header.show_progress(event.fraction or 0.03)

    def event(self, event: QEvent | None) -> bool:
        # The dock's X only takes this widget out of its parent; no close event comes.
        if event is not None and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._leave()
        return super().event(event)

    def hideEvent(self, event: QHideEvent | None) -> None:
        window = self.window()
        if window is not None and not window.isVisible() and not window.inherits("QDockWidget"):
            self._redraw.blockSignals(True)  # napari itself is closing, and nothing more may be begun
            self.context.runner.stop()

    def showEvent(self, event: Any) -> None:
        self._redraw.blockSignals(False)

    def _leave(self) -> None:
        if not getattr(self, "_links", None):
            return
        for event, slot in self._links:
            event.disconnect(slot)
        self._links = []
        session = self.session
        self.context.runner.stop()
        self.pointing.leave()
        # The result or the volume stays behind as the user's own layer.
        self._run.keep()
        if session.exports_volume and session.view != View.LABELS:
            session.view = View.VOLUME
        elif session.view != View.LABELS and session.result is not None:
            session.conclude(session.result)
        self._belongings.hand_back()
        self.results.hand_back(but=session.in_hand if session.view == View.RESULT else None)
        last = scene_of(session, 1.0) if session.view in (View.RESULT, View.VOLUME, View.LABELS) else None
        self.context.stage.release(last)
