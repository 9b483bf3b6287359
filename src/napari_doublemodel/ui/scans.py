"""Choosing, opening and preparing the scan."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels, Shapes
from qtpy.QtWidgets import QComboBox, QInputDialog

from napari_doublemodel.base.arrays import Mask
from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.base.jobs import Event, Job, Progress
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import load, open_raw
from napari_doublemodel.prepare.layout import lay_out
from napari_doublemodel.read.angle_list import with_typed_angles
from napari_doublemodel.read.formats import READERS
from napari_doublemodel.save.geometry import load_geometry, save_geometry
from napari_doublemodel.save.run import is_saved_run, load_run
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report
from napari_doublemodel.scan.scan import Scan, summarise, summary_of
from napari_doublemodel.ui.camera import fit
from napari_doublemodel.ui.desk import Desk
from napari_doublemodel.ui.layer_data import LayerData, kept_layer, raw_of, scan_layer, tag_of
from napari_doublemodel.ui.reader import walnut_sample


@dataclass(frozen=True, eq=False)
class Prepared(Event):
    scan: Scan


def _refill(box: QComboBox, old: list[Any], new: list[Any], blank: list[str]) -> None:
    """List the layers, and keep the one that was chosen."""
    index = box.currentIndex() - len(blank)
    chosen = old[index] if 0 <= index < len(old) else None
    box.blockSignals(True)
    box.clear()
    box.addItems([*blank, *(layer.name for layer in new)])
    box.setCurrentIndex(new.index(chosen) + len(blank) if chosen in new else 0 if blank else -1)
    box.blockSignals(False)


class Scans:
    def __init__(self, desk: Desk, on_chosen: Callable[[Any], None]) -> None:
        self._desk, self._on_chosen = desk, on_chosen
        self._sources: list[Any] = []
        self._regions: list[Any] = []
        self._cache: tuple[object, Scan] | None = None
        self._typed: weakref.WeakKeyDictionary[Any, dict[str, Any]] = weakref.WeakKeyDictionary()
        self._owner: weakref.ref[Any] | None = None
        """The layer that the form's contents were typed for."""
        view = desk.view
        desk.on(view.layer.currentIndexChanged, self._chosen)
        desk.on(view.open_file.clicked, self.ask_for_file)
        desk.on(view.open_folder.clicked, lambda: self.open(desk.ask_folder("Open a folder of projections")))
        desk.on(view.angle_file.clicked, self._ask_for_angles)
        desk.on(view.save_geometry.clicked, self._save_geometry)
        desk.on(view.load_geometry.clicked, self._load_geometry)
        for widget in view.scan.widgets.values():
            desk.on(widget.changed, self._summarise)

    @property
    def layer(self) -> Any:
        index = self._desk.view.layer.currentIndex()
        return self._sources[index] if index >= 0 else None

    @property
    def region_layer(self) -> Any:
        index = self._desk.view.region.currentIndex()
        return self._regions[index - 1] if index > 0 else None

    @property
    def saved_region(self) -> Mask | None:
        """The region of the reopened run that is the scan, if it is one."""
        tag = None if self.layer is None else tag_of(self.layer)
        return tag.result.region if tag is not None and tag.result is not None else None

    def refresh(self) -> None:
        layers, view = self._desk.viewer.layers, self._desk.view
        usable = [layer for layer in layers if (tag := tag_of(layer)) is None or tag.raw is not None]
        sources = [layer for layer in usable if isinstance(layer, Image)]
        regions = [layer for layer in usable if isinstance(layer, Shapes | Labels)]
        _refill(view.layer, self._sources, sources, [])
        self._sources = sources
        blank = "the whole object" if self.saved_region is None else "the saved run's"
        _refill(view.region, self._regions, regions, [blank])
        self._regions = regions
        if self.layer is None:
            self._summarise()

    def offer(self, layer: Any) -> None:
        """Take up a new layer as the scan or the region, where the user would expect that."""
        if layer in self._regions:
            self._desk.view.region.setCurrentIndex(self._regions.index(layer) + 1)
        elif layer in self._sources and (self.layer is None or tag_of(layer) or layer.source.path):
            self._desk.view.layer.setCurrentIndex(self._sources.index(layer))

    def raw(self) -> RawScan:
        if self.layer is None:
            raise InputError("There is no scan yet. Press Open scan, or choose File > Open Sample.")
        return raw_of(self.layer)

    def prepared(self, settings: Settings) -> Job[Scan]:
        """Read the form now, and return the job that prepares the scan."""
        return self._prepare(self.raw(), self._desk.view.scan.read(), settings)

    def _prepare(self, raw: RawScan, options: ScanOptions, settings: Settings) -> Job[Scan]:
        # A stack on disk is slow to read again; an array in memory may have been edited.
        on_disk = raw.path is not None and len(raw.data.shape) == 3
        angles = with_typed_angles(raw, options.angles).angles
        key = (
            raw,
            options,
            settings.size,
            settings.pixel_size_mm,
            None if angles is None else angles.tobytes(),
        )
        if not on_disk or self._cache is None or self._cache[0] != key:
            self._cache = key, (yield from load(raw, options, settings))
        yield Prepared(self._cache[1])
        return self._cache[1]

    def describe(self, event: Event) -> None:
        if not isinstance(event, Prepared):
            return
        view, geometry = self._desk.view, event.scan.geometry
        view.summarise(summary_of(event.scan))
        view.notes.setText("\n".join(f"• {note}" for note in event.scan.notes))
        reach = max(10.0, geometry.n_bins / 25)
        view.axis.blockSignals(True)
        view.axis.setRange(geometry.offset_px - reach, geometry.offset_px + reach)
        view.axis.setValue(geometry.offset_px)
        view.axis.blockSignals(False)

    def _chosen(self) -> None:
        # What was typed for one scan must not silently override the next one's own geometry.
        form = self._desk.view.scan
        if self._owner is not None:
            if (owner := self._owner()) is not None:
                self._typed[owner] = form.texts()
            form.write(ScanOptions())
        for name, text in self._typed.get(self.layer, {}).items():
            form.widgets[name].value = text
        self._cache, self._owner = None, weakref.ref(self.layer)
        self.refresh()
        self._on_chosen(self.layer)
        self._desk.view.summary.setMinimumHeight(0)
        if not self._summarise():
            self._desk.view.say("Fill in the geometry below, then press Run.")
            self._desk.view.sections["Geometry"].expand(animate=False)

    def _summarise(self) -> bool:
        """Say what the geometry is, or what it lacks, without preparing the scan."""
        view = self._desk.view
        if self._desk.runner.busy:
            return True
        try:
            raw, options = self.raw(), view.scan.read()
            report = Report(list(raw.notes))
            layout = lay_out(with_typed_angles(raw, options.angles), options, report)
        except (InputError, OSError) as error:
            view.summarise(str(error))
            view.notes.clear()
            return self.layer is None
        known = isinstance(options.offset_px, float) or (options.offset_px is None and raw.offset_px is not None)
        view.summarise(summarise(layout.geometry, with_axis=known, cone=layout.cone))
        view.notes.setText("\n".join(f"• {note}" for note in report.notes))
        return True

    def ask_for_file(self) -> None:
        patterns = " ".join(f"*{suffix}" for suffix in (*READERS, ".json"))
        self.open(self._desk.ask_file("Open a scan", f"Scans and saved runs ({patterns})"))

    def open(self, path: Path | None, **picks: str | None) -> None:
        if path is None:
            return
        desk = self._desk
        typed = desk.view.scan.read() if self._owner is None else ScanOptions()
        options, settings = typed.replace(**picks), desk.view.settings.read()

        def opened(outcome: LayerData | AmbiguousError) -> None:
            if not isinstance(outcome, AmbiguousError):
                self._add(outcome)
                return
            question = f"Which is the {'list of angles' if 'angles' in outcome.option else 'scan'}?"
            choice, accepted = QInputDialog.getItem(desk.view, path.name, question, outcome.choices, editable=False)
            if accepted:
                self.open(path, **{**picks, outcome.option: choice})
            else:
                desk.report(outcome)

        desk.runner.start(_open(path, options, settings), opened, on_abort=lambda: desk.view.say("Nothing was opened."))

    def open_sample(self) -> None:
        def job() -> Job[LayerData]:
            yield Progress("Simulating a walnut")
            return walnut_sample()[0]

        self._desk.runner.start(job(), self._add)

    def _add(self, layer: LayerData) -> None:
        fit(self._desk.viewer, self._desk.viewer.add_image(layer[0], **layer[1]))

    def _ask_for_angles(self) -> None:
        if path := self._desk.ask_file("Open a list of angles", "Angles (*.txt *.csv *.tlt *.rawtlt *.ang *.npy)"):
            self._desk.view.scan.set("angles", str(path))

    def _save_geometry(self) -> None:
        options = self._desk.view.scan.read()
        if path := self._desk.ask_target("Save the geometry", "geometry.json", "Geometry (*.json)"):
            save_geometry(options, path)
            self._desk.view.say(f"The geometry was saved to {path}.")

    def _load_geometry(self) -> None:
        if path := self._desk.ask_file("Load a geometry", "Geometry (*.json)"):
            self._desk.view.scan.write(load_geometry(path))


def _open(path: Path, options: ScanOptions, settings: Settings) -> Job[LayerData | AmbiguousError]:
    yield Progress(f"Opening {path.name}")
    if is_saved_run(path):
        return kept_layer(load_run(path))
    try:
        raw = open_raw(path, options)
    except AmbiguousError as question:
        return question
    try:
        return scan_layer(raw, (yield from load(raw, options, settings)) if len(raw.data.shape) == 3 else None)
    except InputError:
        return scan_layer(raw)  # the dock then says what the geometry lacks
