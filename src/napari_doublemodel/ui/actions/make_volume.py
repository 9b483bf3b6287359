"""Reconstruct volume: a lazy layer that fills in as the work goes on, and the ways to look through it."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.jobs import Event, Job, Notice, Progress
from napari_doublemodel.choose.records import Result, Status, display_limits
from napari_doublemodel.opening import source_of, with_typed_files
from napari_doublemodel.result.naming import method_name
from napari_doublemodel.save.suffixes import require_suffix
from napari_doublemodel.scan.geometry import detector_pixel_mm
from napari_doublemodel.source.layout import lay_out
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.actions.draw import Draw
from napari_doublemodel.ui.actions.run import Run
from napari_doublemodel.ui.canvas.lazy_stack import LazyStack
from napari_doublemodel.ui.results import Kept
from napari_doublemodel.ui.session import Cut, ShownVolume, View
from napari_doublemodel.volume.alpha import Choosing, alpha_of_same_problem
from napari_doublemodel.volume.events import Begun, Slices
from napari_doublemodel.volume.forecast import Announcement
from napari_doublemodel.volume.outcome import Volume, folder_of
from napari_doublemodel.volume.reading import as_it_stands
from napari_doublemodel.volume.reconstruct import fill_volume
from napari_doublemodel.volume.rows import chosen_rows, with_mode
from napari_doublemodel.volume.store import Store

# Cuts and the 3D view need a volume in memory. Of a larger one they show the first coarser level that fits.
_MOST_VOXELS = 1.4e8


class _Filling:
    """The volume's finished slices, and FDK's in place of the others."""

    def __init__(self, store: Store) -> None:
        self._solved = store.array()
        self._preview = store.fdk.array() if store.fdk.exists() else self._solved
        self.shape = self._solved.shape
        self.finished = frozenset(store.marked())

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        planes = range(self.shape[0])[key[0]]
        sources = (self._solved if k in self.finished else self._preview for k in planes)
        return np.array([source[k, key[1], key[2]] for k, source in zip(planes, sources, strict=True)], np.float32)


def _loaded(planes: Any, stride: int) -> Job[Array]:
    loaded = np.empty([math.ceil(length / stride) for length in planes.shape], np.float32)
    for index in range(len(loaded)):
        yield Progress("Reading the volume", index / len(loaded))
        loaded[index] = np.asarray(planes[index * stride])[::stride, ::stride]
    return loaded


def _level_that_fits(shape: tuple[int, ...]) -> int:
    return max(0, math.ceil(math.log2(math.prod(shape) / _MOST_VOXELS) / 3))


def _shown(store: Store, data: Any) -> ShownVolume:
    placement = store.placement()
    return ShownVolume(
        store.name(),
        data,
        placement.voxel,
        placement.unit,
        store.record().attenuation_unit or f"/{placement.unit}",
        corner=placement.origin,
        detector_pixel=detector_pixel_mm(store.geometry()),
        path=store.path,
        method=method_name(as_it_stands(store)),
        fdk_method=method_name(as_it_stands(store.fdk)) if store.fdk.exists() else "",
    )


class MakeVolume:
    """Starts a volume, and shows it as it fills."""

    def __init__(self, context: Context, scans: ChooseScan, draw: Draw, run: Run) -> None:
        self._context = context
        self._scans = scans
        self._draw = draw
        self._run = run
        self.store: Store | None = None
        self.whole: Store | None = None
        """The volume that was zoomed into."""
        self._filling: _Filling | None = None
        self._of_disk = ""
        panel = context.panel
        context.on(panel.volume_tab.make_volume.clicked, self.start)
        context.on(panel.volume_tab.fdk.clicked, self._toggle_fdk)
        for cut, button in panel.volume_tab.cuts.items():
            context.on(button.clicked, partial(self.cut, cut))
        for slider in panel.volume_tab.cut_sliders:
            context.on(slider.valueChanged, self._move_cuts)

    def _change(self, **values: Any) -> None:
        if (volume := self._context.session.volume) is not None:
            self._context.session.change(volume=replace(volume, **values))

    def _toggle_fdk(self) -> None:
        self._context.session.view = View.VOLUME
        self._change(show_fdk=self._context.panel.volume_tab.fdk.isChecked())

    def _move_cuts(self) -> None:
        if (volume := self._context.session.volume) is not None:
            sliders = self._context.panel.volume_tab.cut_sliders
            self._change(point=tuple(slider.value() // volume.stride for slider in sliders))

    def is_of_this_scan(self) -> bool:
        """Whether the volume on show was made from the scan that is chosen."""
        if self.store is None or self._scans.layer is None:
            return False
        raw = self._scans.raw()
        return raw.saved is not None or list(raw.data.shape) == self.store.record().request["data"]["shape"]

    def slice_on_show(self) -> int:
        """Its number in the volume."""
        layer = self._context.stage.layers.get("volume")
        return 0 if layer is None else round(layer.world_to_data(self._context.viewer.dims.point)[0])

    def ask_path(self, ending: str = "") -> Path | None:
        """Where the volume is to be written."""
        name = f"{self._scans.raw().name}{ending}.zarr"
        path = self._context.ask_target("Name the volume, or name one to resume", name, "OME-Zarr (*.zarr)")
        if path is not None:
            require_suffix(path, (".zarr",), "an OME-Zarr folder")
        # A save dialog steps into a folder that exists, and then offers the same name inside it.
        return path.parent if path is not None and (path.parent / ".zattrs").exists() else path

    def start(self, path: Path | None = None) -> None:
        """Reconstruct what the forms say. Without a `path`, ask for one."""
        context = self._context
        panel = self._context.panel
        raw = self._scans.raw()
        if self._scans.lacks_angles():
            panel.scan.set("find_geometry", True)
        options = self._scans.options()
        settings = panel.settings.read()
        extent = panel.volume.read()
        saved = raw.saved
        if saved is None and (raw.found or not options.find_geometry):  # refuse what can be refused before the dialog
            typed = with_typed_files(raw, options)
            options = with_mode(typed, options, settings, extent)
            chosen_rows(lay_out(typed, options), extent, in_3d=options.mode == "3d")
        if (out := path or self.ask_path()) is None:
            return
        if options.mode == "3d":
            panel.scan.set("mode", "3d")
        context.folder = out.parent
        support = self._draw.support()
        result = context.session.result
        whole = self.whole
        drawn_size = None if whole is None else whole.grid().size

        def job() -> Job[Volume]:
            source = raw if saved is None else (yield from source_of(saved, settings))
            if support is not None:
                geometry = (
                    result.scan.geometry
                    if result
                    else lay_out(with_typed_files(source, options), options).geometry.plane
                )
                source = replace(source, support=support(drawn_size or self._scans.drawn_size(geometry, settings)))
            chosen_alpha = (
                None if extent.per_slice else alpha_of_same_problem(result, source, options, settings, extent)
            )
            earlier = as_it_stands(whole) if whole else None
            return (yield from fill_volume(source, options, settings, extent, out, chosen_alpha, earlier))

        def stopped() -> None:
            self._run.aborted()
            context.say(
                "Stopped. The finished slices are kept. To go on, press Reconstruct volume and give the same name."
            )

        context.runner.start(job(), self._done, self._follow, stopped)
        panel.header.pause.setEnabled(False)
        panel.findings.show_these((), ())

    def _follow(self, event: Event) -> None:
        header = self._context.panel.header
        if isinstance(event, Slices) and event.left_s is not None:
            header.notice.setText(self._of_disk)  # the status now has the measured time
        if isinstance(event, Notice):
            self._of_disk = event.of_disk if isinstance(event, Announcement) else event.text
            header.notice.setText(event.text)
            header.notice.show()
        elif isinstance(event, Begun):
            self.show(event.store, keep=not event.is_part)
        elif isinstance(event, Slices):
            self._fill(event.finished, event.previewed)
        elif isinstance(event, Choosing):
            self._run.begin(event.scan, event.settings)
        elif isinstance(event, Result) and event.status != Status.STOPPED:
            self._run.conclude(event, View.TWINS)
        else:
            self._context.session.follow(event)

    def _keep(self, store: Store) -> None:
        """In the list of results, with its FDK where it has one."""
        session = self._context.session
        owner = self._scans.owner if self.is_of_this_scan() else None
        for each in [store.fdk, store] if store.fdk.exists() else [store]:
            is_fdk = each is not store
            same = next((k for k in session.kept if (k.volume_path, k.is_fdk) == (store.path, is_fdk)), None)
            scan_layer = owner or (same.scan_layer if same else lambda: None)
            session.keep(Kept(as_it_stands(each), scan_layer, None, store.path, is_fdk), in_place_of=same)

    def show(self, store: Store, *, fdk: bool = False, keep: bool = True) -> None:
        """As far as it is finished. With `fdk`, without its regularization."""
        self.store = store
        if keep:
            self._keep(store)
        self._filling = _Filling(store)
        plain = LazyStack(store.fdk.array(), np.dtype(np.float32)) if store.fdk.exists() else None
        data = LazyStack(self._filling, np.dtype(np.float32))
        self._context.panel.volume_tab.heights.clear()
        whole = None
        if self.whole is not None and store.record().choices.zoom is not None:
            whole = _shown(self.whole, LazyStack(self.whole.array(), np.dtype(np.float32)))
        self._context.session.volume = replace(_shown(store, data), fdk=plain, show_fdk=fdk, whole=whole)
        self._context.session.view = View.VOLUME
        self._fill(self._filling.finished, frozenset(store.fdk.marked()))

    def bring_back(self, store: Store, *, fdk: bool = False) -> None:
        """Show a volume that was made earlier, and name it in the status."""
        self.show(store, fdk=fdk)
        self._context.conclude(f"Showing the volume {store.path.name}.")

    def _fill(self, finished: frozenset[int], previewed: frozenset[int], *, last: bool = False) -> None:
        volume = self._context.session.volume
        filled = sorted(finished | previewed)
        if volume is None or self._filling is None or (volume.revision == (finished, previewed) and not last):
            return
        self._filling.finished = finished
        changes = dict[str, Any](revision=(finished, previewed))
        # Show the first slice that arrives; after that the slider and the contrast are the user's until the end.
        if filled and (last or volume.plane is None):
            spread = filled[len(filled) // 10 :: len(filled) // 5 + 1]
            changes["limits"] = display_limits(np.hstack([volume.data[k] for k in spread]))
            middle = filled[len(filled) // 2]
            # The first may have been air. A slider that the user has not moved ends in the middle.
            # While the canvas is still being drawn, the slider may not have reached that first slice.
            is_unmoved = self._context.stage.pending or volume.plane == self.slice_on_show()
            if volume.plane is None or (is_unmoved and middle != volume.plane):
                changes["plane"] = middle
        self._change(**changes)

    def _done(self, volume: Volume) -> None:
        store = Store(folder_of(volume))
        self._fill(frozenset(store.marked()), frozenset(), last=True)
        if alphas := {each.row: each.alpha for each in store.markers() if each.alpha and each.ssim is not None}:
            self._context.panel.volume_tab.heights.draw({"": (np.array(list(alphas)), np.log10(list(alphas.values())))})
        self._context.session.change()
        self._context.panel.scan_tab.notes.setText("\n".join(f"• {note}" for note in store.record().notes))
        self._context.conclude(f"{volume.message} Saved to {volume.path}.", volume.warnings, volume.findings)

    def cut(self, cut: Cut) -> None:
        """Look at the volume in another way."""
        context = self._context
        volume = self._context.session.volume
        if volume is None or self.store is None:
            return
        context.session.view = View.VOLUME
        if cut == Cut.SLICES and volume.data.shape != self.store.placement().shape:
            self.show(self.store, fdk=volume.show_fdk)  # it was thinned
        elif cut == Cut.SLICES or isinstance(volume.data, np.ndarray):
            self._change(cut=cut, plane=volume.point[0] if volume.point else volume.plane)
        else:
            level = _level_that_fits(volume.data.shape)
            stride = 2**level
            # An unfinished volume has no coarser levels yet, and is thinned instead.
            source = (self.store.array(level), 1) if self.store.has_level(level) else (volume.data, stride)
            status = context.panel.header.status.text()

            def job() -> Job[dict[str, Any]]:
                fdk = None if volume.fdk is None else (yield from _loaded(volume.fdk, stride))
                voxel = tuple(size * stride for size in volume.voxel)
                data = yield from _loaded(*source)
                return {"data": data, "fdk": fdk, "voxel": voxel, "stride": stride, "cut": cut}

            def done(changes: dict[str, Any]) -> None:
                self._change(**changes)
                context.say(
                    f"This view is {stride} times coarser than the volume. Slices shows it all."
                    if stride > 1
                    else status
                )

            context.runner.start(job(), done, on_abort=context.session.change)
