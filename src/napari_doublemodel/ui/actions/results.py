"""The list of results: bringing one back, and comparing any two."""

from functools import partial

from napari.layers import Image

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.result.reconstruction import Reconstruction, of_run
from napari_doublemodel.scan.scan import origin_of
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.actions.make_volume import MakeVolume
from napari_doublemodel.ui.actions.run import Run
from napari_doublemodel.ui.actions.zoom import ZoomIn
from napari_doublemodel.ui.canvas.layer_data import kept_layer
from napari_doublemodel.ui.results import Compared, Kept, Way, compare
from napari_doublemodel.ui.session import View
from napari_doublemodel.volume.reading import of_volume
from napari_doublemodel.volume.store import Store


def _sentence(compared: Compared) -> str:
    if compared.percent is None:
        return "The two results have nothing in common here. Choose another slice or another result."
    where = f" in slice {compared.index}" if compared.first.voxels.shape[0] > 1 else ""
    scaled = " One has no pitch, so it was made as wide as the other." if compared.was_scaled else ""
    return (
        f"They differ by {compared.percent:.2g} %{where}: the norm of the difference, over that of the first.{scaled}"
    )


class Results:
    """The box beside Run, and the button Compare."""

    def __init__(self, context: Context, scans: ChooseScan, run: Run, volumes: MakeVolume, zoom: ZoomIn) -> None:
        self._context = context
        self._scans = scans
        self._run = run
        self._volumes = volumes
        self._zoom = zoom
        header = context.panel.header
        bar = context.panel.bar
        context.on(header.results.native.activated, self._picked)
        context.on(header.compare.clicked, self._toggle_comparing)
        context.on(bar.second.native.activated, lambda: self.compare_with(bar.second.value))
        context.on(
            bar.height_slider.valueChanged, lambda: self.compare_with(bar.second.value, bar.height_slider.value())
        )
        for way, button in bar.ways.items():
            context.on(button.clicked, partial(self._set_way, way))

    def on_show(self) -> Reconstruction:
        """The voxels that the canvas shows. They are what is exported and measured."""
        session = self._context.session
        store = self._volumes.store
        if session.exports_volume and store is not None and session.volume is not None:
            return of_volume(store.fdk if session.volume.show_fdk and store.fdk.exists() else store)
        return of_run(session.require_study().as_shown())

    def show(self, kept: Kept) -> None:
        """Show a result of the scan in hand."""
        if kept.run is not None:
            self._run.bring_back(kept.run)
            return
        assert kept.volume_path is not None
        if not Store(kept.volume_path).exists():
            raise InputError(f"{kept.volume_path} is no longer there. If it was moved, open it from its new place.")
        self._volumes.bring_back(Store(kept.volume_path), fdk=kept.is_fdk)

    def bring_back(self, kept: Kept) -> None:
        """With its scan, and for a slice with the settings that made it."""
        context = self._context
        layer = kept.scan_layer()
        if layer in self._scans.layers:
            self._scans.choose(layer)
        elif kept.run is not None:
            data, arguments, _ = kept_layer(kept.run)
            context.viewer.add_image(data, **arguments)
            kept.scan_layer = self._scans.owner or kept.scan_layer
        self._zoom.forget()
        self._run.forget_remedies()
        if kept.run is not None:
            context.panel.scan.write(origin_of(kept.run.scan).options)
            context.panel.settings.write(kept.run.settings)
        self.show(kept)

    def _picked(self) -> None:
        session = self._context.session
        before = session.compared if session.view == View.COMPARE else None
        kept = self._context.panel.header.results.value
        if kept is None:
            session.change()
            return
        self.bring_back(kept)
        if before is not None:
            self.compare_with(before.first if kept is before.second else before.second)

    def _toggle_comparing(self) -> None:
        session = self._context.session
        if session.view == View.COMPARE and session.compared is not None:
            self.show(session.compared.first)
            return
        if session.in_hand is None:
            self.bring_back(session.kept[-1])
        first = session.in_hand
        assert first is not None

        def likeness(other: Kept) -> tuple[bool, bool]:
            return other.scan_layer() is first.scan_layer(), (other.run is None) == (first.run is None)

        self.compare_with(max((each for each in reversed(session.kept) if each is not first), key=likeness))
        self._set_way(session.way)

    def compare_with(self, second: Kept, index: int | None = None) -> None:
        """Set the result in hand against another."""
        session = self._context.session
        if (first := session.in_hand) is not None:
            compared = compare(first, second, index)
            session.change(compared=compared, view=View.COMPARE)
            self._context.say(_sentence(compared))

    def _set_way(self, way: Way) -> None:
        panel = self._context.panel
        if way == Way.SIDE:
            panel.tabs.setCurrentWidget(panel.alpha_tab)  # the profile is there
        self._context.session.change(way=way)

    def hand_back(self, *, but: Kept | None) -> None:
        """When the dock closes, the slices and the scans that it held stay behind as hidden layers."""
        stage = self._context.stage
        for layer in self._scans.others:
            stage.put_back(layer, visible=False)
        for kept in self._context.session.kept:
            if kept.run is not None and kept is not but:
                data, arguments, _ = kept_layer(kept.run)
                stage.put_back(Image(data, **arguments), visible=False)
