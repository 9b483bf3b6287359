"""Choosing which layer is the scan, and describing it."""

import contextlib
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from napari.layers import Image, Layer

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.defaults import grid_for, grid_request
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import found_options, load_scan
from napari_doublemodel.read.angle_list import with_typed_angles
from napari_doublemodel.save.geometry import load_geometry, save_geometry
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.origin import FoundGeometry
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan, origin_of, summarise, summary_of
from napari_doublemodel.source.layout import Layout, lay_out
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.canvas.layer_data import raw_of, tag_of
from napari_doublemodel.ui.canvas.region import Region
from napari_doublemodel.ui.placeholders import not_applying, steps_text, values_in_use
from napari_doublemodel.ui.session import View
from napari_doublemodel.ui.widgets.layer_list import LayerList


@dataclass(frozen=True, eq=False)
class Prepared(Event):
    """The scan has been prepared."""

    scan: Scan


class ChooseScan:
    """The scan in hand, and what the form says of it."""

    def __init__(
        self, context: Context, on_leaving: Callable[[Layer | None], None], on_chosen: Callable[[Layer | None], None]
    ) -> None:
        self._context = context
        self._on_leaving = on_leaving
        self._on_chosen = on_chosen
        panel = context.panel
        header = context.panel.header
        self._list = LayerList(header.layer)
        self.layout: Layout | None = None
        self._cache: tuple[object, object, Scan] | None = None
        self.others: list[Layer] = []
        """Scans that the plugin opened. They wait outside napari's list of layers until they are chosen again."""
        self._found: weakref.WeakKeyDictionary[Layer, FoundGeometry] = weakref.WeakKeyDictionary()
        """What the search for each scan's geometry came to, so that it is made once."""
        self.owner: weakref.ref[Layer] | None = None
        """The layer that the dock's contents belong to."""
        context.on(header.layer.changed, self._chosen)
        context.on(panel.scan.changed, self._form_changed)
        context.on(panel.settings.changed, self.annotate)
        for arc_deg, button in panel.scan_tab.arcs.items():
            context.on(button.clicked, partial(self._spread_angles, arc_deg))
        context.on(panel.scan_tab.angle_file.clicked, panel.scan.widgets["angles"].picker.choose_btn.native.click)
        context.on(panel.scan_tab.save_geometry.clicked, self._save_geometry)
        context.on(panel.scan_tab.load_geometry.clicked, self._load_geometry)

    @property
    def layer(self) -> Layer | None:
        """While another is being chosen, this is still the one before."""
        return None if self.owner is None or self._list.chosen is None else self.owner()

    @property
    def layers(self) -> list[Layer]:
        return self._list.layers

    def choose(self, layer: Layer) -> None:
        self._list.choose(layer)

    def refresh(self) -> None:
        """List the layers that can be a scan."""
        images = (layer for layer in self._context.viewer.layers if isinstance(layer, Image))
        scans = [*self.others, *(layer for layer in images if (tag := tag_of(layer)) is None or tag.raw is not None)]
        self._list.refill([layer for layer in dict.fromkeys([*self.layers, *scans]) if layer in scans])
        if self.layer is None:
            self.summarise()

    def offer(self, layer: Layer) -> None:
        """Take up a new layer as the scan, where the user would expect that."""
        if layer in self._list.layers and (self.layer is None or tag_of(layer) or layer.source.path):
            self._list.choose(layer)

    def raw(self) -> RawScan:
        """The chosen layer as a scan, with what a search has found for it."""
        if self.layer is None:
            raise InputError("There is no scan yet. Press Open scan, or choose File > Open Sample.")
        return replace(raw_of(self.layer), found=self._found.get(self.layer))

    def lacks_angles(self) -> bool:
        raw = self.raw()
        return not raw.has_angles and not self._context.panel.scan.contents()["angles"]

    def search_again(self) -> None:
        """Forget what was found, so that the next run searches anew."""
        self.raw()
        assert self.layer is not None
        self._found.pop(self.layer, None)
        self._cache = None
        self._context.panel.scan.set("find_geometry", True)

    def options(self) -> ScanOptions:
        return self._context.panel.scan.read(blanks=True)

    def prepared(self, settings: Settings, support: Region | None = None, **instead: Any) -> Job[Scan]:
        """Read the form now, and return the job that prepares the scan. Some options may be given `instead`."""
        if self.lacks_angles():
            self._context.panel.scan.set("find_geometry", True)
        raw = self.raw()
        options = self.options().replace(**instead)
        if support is not None and self.layout is not None:
            raw = replace(raw, support=support(self.drawn_size(self.layout.geometry.plane, settings)))
        return self._prepare(raw, options, settings, support)

    def drawn_size(self, geometry: Geometry, settings: Settings) -> int:
        """The size of the picture that a support was drawn on. For a zoom it is the whole image."""
        whole = self._context.session.whole
        return grid_for(geometry, settings).size if whole is None else len(whole.reconstruction)

    def _prepare(self, raw: RawScan, options: ScanOptions, settings: Settings, support: Region | None) -> Job[Scan]:
        # A stack on disk is slow to read again; an array in memory, or a file that is named, may have been edited.
        on_disk = (
            raw.path is not None
            and len(raw.data.shape) == 3
            and not (options.support or options.flats or options.darks)
        )
        angles = with_typed_angles(raw, options.angles).angles
        key = (options, grid_request(settings), None if angles is None else angles.tobytes())
        if not on_disk or self._cache is None or self._cache[0] is not raw.data or self._cache[1] != key:
            self._cache = raw.data, key, (yield from load_scan(raw, options, settings))
        scan = self._cache[2]
        if support is not None:  # a half acquisition widens the grid
            scan = replace(scan, support=support(self.drawn_size(scan.geometry, settings)))
        yield Prepared(scan)
        return scan

    def describe(self, event: Event) -> None:
        """Show what preparing the scan came to."""
        if not isinstance(event, Prepared):
            return
        panel = self._context.panel
        geometry = event.scan.geometry
        found = origin_of(event.scan).preparation.found
        if found and self.layer is not None and self._found.get(self.layer) != found:
            self._found[self.layer] = found
            self.summarise()
        panel.header.summarise(summary_of(event.scan))
        panel.scan_tab.sketch.show_geometry(geometry)
        panel.scan_tab.notes.setText("\n".join(f"• {note}" for note in event.scan.notes))
        range_px = max(10.0, geometry.n_bins / 25)
        panel.scan_tab.axis.blockSignals(True)
        panel.scan_tab.axis.setRange(geometry.offset_px - range_px, geometry.offset_px + range_px)
        panel.scan_tab.axis.setValue(geometry.offset_px)
        panel.scan_tab.axis.blockSignals(False)
        self._context.session.change(scan=event.scan)
        self.annotate()

    def annotate(self) -> None:
        """Show the values in use in the blank fields, and hide the fields that do not apply."""
        panel = self._context.panel
        raw = None if self.layer is None else self.raw()
        with contextlib.suppress(InputError):  # a field is half typed
            settings = panel.settings.read()
            saved = raw is not None and raw.saved is not None
            values = values_in_use(
                None if saved else raw,
                None if saved else self.layout,
                self._context.session.scan,
                settings,
                self._context.session.result,
            )
            hidden = not_applying(raw, self.options(), settings)
            panel.alpha_tab.of_the_paper.visible = settings.controller == "paper"
            panel.alpha_tab.fixed.setText(f"Alpha is fixed at {settings.alpha or 0:g}, under More settings.")
            panel.alpha_tab.fixed.setVisible(settings.alpha is not None)
            for form in (panel.scan, panel.settings):
                form.annotate(values, hidden)
            is_stack = raw is not None and "row" not in hidden
            for part in (panel.scan_tab.row_and_mode.native, panel.volume_tab.making, panel.volume_tab.more):
                part.setVisible(is_stack)
            panel.volume_tab.no_stack.setVisible(raw is not None and not is_stack)

    def _leave(self, chosen: Layer | None) -> None:
        """The scan before makes way."""
        stage = self._context.stage
        if self.owner is not None:
            before = self.owner()
            self._on_leaving(before)
            if before is not None and before is not chosen and before in self._context.viewer.layers:
                is_ours = tag_of(before) is not None
                stage.hide(before, for_now_remove=is_ours)
                self.others += [before] * is_ours
        self.owner = None if chosen is None else weakref.ref(chosen)
        if chosen is not None and chosen in self.others:
            stage.put_back(chosen)
            self.others.remove(chosen)

    def _chosen(self) -> None:
        panel = self._context.panel
        layer = self._list.chosen
        self._leave(layer)
        self._cache = None
        self._context.session.scan = None
        self._on_chosen(layer)
        if self._context.session.result is not None or self._context.session.volume is not None:
            return
        is_complete = self.summarise()
        if not is_complete and self.lacks_angles():
            self._context.say("Press Run.")
        elif not is_complete:
            self._context.say("Fill in the geometry, then press Run.")
            panel.tabs.setCurrentWidget(panel.scan_tab)
            panel.scan_tab.sections["Geometry"].expand(animate=False)
        elif self.layout is not None and self.layout.geometry.plane.pitch_mm is None:
            self._context.say(
                "Press Run. If the beam is a fan or a cone, first give its distances in the tab Scan, or "
                "press Find there."
            )

    def _form_changed(self) -> None:
        if not self._context.runner.busy:
            if self._context.session.view != View.PREVIEW:
                self._context.session.scan = None
            self.summarise()
            self._context.session.change()

    def summarise(self) -> bool:
        """Say what the geometry is, or what it lacks, without preparing the scan."""
        panel = self._context.panel
        raw = None
        self.layout = None
        try:
            raw = self.raw()
            options = self.options()
            if raw.saved is not None:
                options = ScanOptions()  # its flags speak of its source
            self.layout = lay_out(with_typed_angles(raw, options.angles), options)
            known = isinstance(options.offset_px, float) or (options.offset_px is None and raw.offset_px is not None)
            summary = summarise(self.layout.geometry.plane, with_axis=known, cone=self.layout.geometry.cone)
            panel.scan_tab.notes.setText("\n".join(f"• {note}" for note in self.layout.notes))
        except (InputError, OSError) as error:
            summary = str(error)
            panel.scan_tab.notes.clear()
        needs_angles = raw is not None and self.layout is None and self.lacks_angles()
        panel.scan_tab.ask_angles.setVisible(needs_angles)
        panel.scan_tab.sketch.show_geometry(self.layout.geometry.plane if self.layout else None)
        line = "view" if raw is not None and len(raw.data.shape) == 2 else "row"
        has_lines = self.layout is not None and self.layout.raw.saved is None
        panel.bar.lines_hint.setText(
            f"Drag the orange lines to pick a {line}, and the columns to use." if has_lines else ""
        )
        panel.bar.skip_view.setVisible(has_lines)
        panel.header.summarise(
            f"{raw.data.shape[0]} views. The file has no angles, so Run will find them from the data."
            if raw and needs_angles
            else summary
        )
        self.annotate()
        return self.layout is not None or self.layer is None

    def _spread_angles(self, arc_deg: int) -> None:
        shape = self.raw().data.shape
        n_views = shape[1] if self._context.panel.scan.contents()["transpose"] else shape[0]
        self._context.panel.scan.set("angles", steps_text(n_views, arc_deg))
        self._context.say("Add the distances and the pitch under Geometry, if you know them. Then press Run.")

    def _save_geometry(self) -> None:
        scan = self._context.session.scan
        options = self.options() if scan is None else found_options(scan, self.options())
        if path := self._context.ask_target("Save the geometry", "geometry.json", "Geometry (*.json)"):
            save_geometry(options, path)
            self._context.say(f"The geometry was saved to {path}.")

    def _load_geometry(self) -> None:
        if path := self._context.ask_file("Load a geometry", "Geometry (*.json)"):
            self._context.panel.scan.write(load_geometry(path))
