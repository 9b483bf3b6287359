"""Opening a scan, a saved run or a volume."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QInputDialog

from napari_doublemodel.base.errors import AmbiguousError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.opening import open_raw
from napari_doublemodel.read.formats import READERS
from napari_doublemodel.save.run import is_saved_run, load_run
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.canvas.layer_data import LayerData, kept_layer, scan_layer
from napari_doublemodel.ui.plugin.reader import cone_sample, pine_cone_sample, walnut_sample
from napari_doublemodel.volume.store import Store

_SAMPLES = {"walnut": walnut_sample, "pine_cone": pine_cone_sample, "cone": cone_sample}


class OpenScan:
    """The Open buttons. A file is opened off the main thread, and becomes a layer."""

    def __init__(self, context: Context, show_volume: Callable[[Store], None]) -> None:
        self._context = context
        self._show_volume = show_volume
        context.on(context.panel.header.open_file.clicked, self.ask_for_file)
        context.on(
            context.panel.header.open_folder.clicked,
            lambda: self.open(context.ask_folder("Open a folder of projections")),
        )
        for key, button in context.panel.welcome.samples.items():
            context.on(button.clicked, partial(self.open_sample, key))

    def ask_for_file(self) -> None:
        patterns = " ".join(f"*{suffix}" for suffix in (*READERS, ".json"))
        self.open(self._context.ask_file("Open a scan", f"Scans and saved runs ({patterns})"))

    def open(self, path: Path | None, options: ScanOptions | None = None) -> None:
        context = self._context
        asked = options or ScanOptions()
        if path is None:
            return
        if Store(path).exists():
            self._show_volume(Store(path))
            context.panel.tabs.setCurrentWidget(context.panel.volume_tab)
            return

        def opened(outcome: LayerData | AmbiguousError) -> None:
            if not isinstance(outcome, AmbiguousError):
                self._add(outcome)
                return
            question = f"Which is the {'list of angles' if 'angles' in outcome.option else 'scan'}?"
            choice, accepted = QInputDialog.getItem(context.panel, path.name, question, outcome.choices, editable=False)
            if accepted:
                self.open(path, asked.replace(**{outcome.option: choice}))
            else:
                context.report(outcome)

        def add_picks(outcome: LayerData | AmbiguousError) -> None:
            opened(outcome)
            if not isinstance(outcome, AmbiguousError) and asked != ScanOptions():
                context.panel.scan.fill(asked.model_dump(include={"dataset", "angles_dataset", "frame"}))

        context.runner.start(
            _open(path, asked), add_picks, on_abort=lambda: context.say("Nothing was opened."), kernels=False
        )

    def open_sample(self, key: str = "walnut") -> None:
        def job() -> Job[LayerData]:
            yield Progress("Simulating the sample")
            return _SAMPLES[key]()[0]

        self._context.runner.start(job(), self._add)

    def _add(self, layer: LayerData) -> None:
        self._context.viewer.add_image(layer[0], **layer[1])
        self._context.stage.show_only_scan(self._context.viewer.layers[-1])


def _open(path: Path, options: ScanOptions) -> Job[LayerData | AmbiguousError]:
    yield Progress(f"Opening {path.name}")
    if is_saved_run(path):
        return kept_layer(load_run(path))
    try:
        return scan_layer(open_raw(path, options))
    except AmbiguousError as question:
        return question
