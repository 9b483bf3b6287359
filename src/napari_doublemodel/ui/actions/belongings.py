"""What belongs to a scan stays with it: its fields, its drawings, and the result that was last on show."""

import weakref
from dataclasses import dataclass
from typing import Any

from napari.layers import Layer

from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.opening import saved_options
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.actions.draw import Draw, Drawings
from napari_doublemodel.ui.canvas.layer_data import raw_of
from napari_doublemodel.ui.results import Kept
from napari_doublemodel.volume.options import VolumeOptions

# These say how the user likes to choose alpha, and nothing of a sample. A new scan takes them over, and that is said.
_OF_THE_METHOD = ("regularizer", "target", "similarity", "controller", "gain", "band", "streak", "backend")
_OF_THE_COMPUTER = ("scheduler", "patience_s")
_OF_THE_FORMAT = ("format", "bits", "unit")
_AT_FIRST = Settings(target="auto")


@dataclass(frozen=True)
class _Own:
    forms: list[dict[str, Any]]
    lines: tuple[str, ...] = ("", "")
    drawings: Drawings | None = None
    result: Kept | None = None


class Belongings:
    """It swaps them when another scan is chosen."""

    def __init__(self, context: Context, draw: Draw) -> None:
        self._context = context
        self._draw = draw
        panel = context.panel
        self._forms: list[Any] = [panel.scan, panel.settings, panel.volume, panel.export_options]
        self._lines = panel.alpha_tab.sigma, panel.measure_tab.threshold
        self._of: weakref.WeakKeyDictionary[Layer, _Own] = weakref.WeakKeyDictionary()
        self._has_had_a_scan = False
        self.taken_over = ""
        """A sentence on what the scan in hand has from the one before."""

    def put_away(self, layer: Layer | None) -> None:
        """Those of the scan that is being left. It is None if the user has deleted it."""
        context = self._context
        forms = [form.contents() for form in self._forms]
        own = _Own(forms, tuple(line.value for line in self._lines), self._draw.put_away(), context.session.in_hand)
        if layer is not None:
            self._of[layer] = own

    def _for_a_new_scan(self, scan: ScanOptions) -> _Own:
        blanks = scan, _AT_FIRST, VolumeOptions(), ExportOptions()
        lasting = (*_OF_THE_METHOD, *_OF_THE_COMPUTER, *_OF_THE_FORMAT)
        forms = [
            blank.model_dump() | {name: value for name, value in form.contents().items() if name in lasting}
            for form, blank in zip(self._forms, blanks, strict=True)
        ]
        for form in forms:
            if form.get("regularizer") == "one-material":  # that describes a sample
                form["regularizer"] = _AT_FIRST.regularizer
        return _Own(forms)

    def _say_what_was_taken_over(self) -> None:
        form = self._context.panel.settings
        kept = [
            f"{Settings.model_fields[name].title} {Settings.extra(name, 'choices').get(value, value or 'similarity')}"
            for name, value in form.contents().items()
            if name in _OF_THE_METHOD and value != getattr(_AT_FIRST, name) and (value is not None or name == "target")
        ]
        self.taken_over = f"Kept from the last scan: {', '.join(kept)}." if kept else ""

    def bring_out(self, layer: Layer | None) -> Kept | None:
        """Fill the dock for this scan. Returns the result that it was left with."""
        saved = None if layer is None else raw_of(layer).saved
        options = ScanOptions() if saved is None else saved_options(saved, ScanOptions())
        self.taken_over = ""
        if not self._has_had_a_scan:  # what was typed before any scan was meant for the first
            self._has_had_a_scan = layer is not None
            if saved is not None:
                self._context.panel.scan.write(options)
            return None
        earlier = None if layer is None else self._of.get(layer)
        own = earlier or self._for_a_new_scan(options)
        for form, values in zip(self._forms, own.forms, strict=True):
            form.fill(values)
        for line, text in zip(self._lines, own.lines, strict=True):
            line.value = text
        self._draw.bring_out(own.drawings)
        if earlier is None:
            self._say_what_was_taken_over()
        return own.result

    def hand_back(self) -> None:
        """When the dock closes, the drawings of other scans return to the list of layers."""
        for own in self._of.values():
            for layer in own.drawings.removed if own.drawings else ():
                if layer not in self._context.viewer.layers:
                    self._context.stage.put_back(layer, visible=False)
