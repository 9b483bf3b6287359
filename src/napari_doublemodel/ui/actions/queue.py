"""The queue: the present settings on many scans."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QFileDialog

from napari_doublemodel.base.jobs import Event
from napari_doublemodel.batch.afterwards import Afterwards
from napari_doublemodel.batch.record import CONTACT_SHEET, SUMMARY, Entry
from napari_doublemodel.batch.run import Batch, Finished, batch_job, describe_batch
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.ui.actions.context import Context


class Queue:
    """The buttons of the queue."""

    def __init__(self, context: Context, open_result: Callable[[Path], None]) -> None:
        self._context = context
        self._open_result = open_result
        self._results: dict[Path, Path] = {}
        queue = context.panel.export_tab.queue
        context.on(context.panel.welcome.many_scans.clicked, self._show)
        context.on(queue.add_files.clicked, self._add_files)
        context.on(queue.add_folder.clicked, self._add_folder)
        context.on(queue.remove.clicked, queue.remove_selected)
        context.on(queue.run.clicked, self._run)
        context.on(queue.items.itemDoubleClicked, self._open)

    def _show(self) -> None:
        panel = self._context.panel
        panel.tabs.setCurrentWidget(panel.export_tab)
        panel.export_tab.sections["Many scans"].expand(animate=False)
        self._context.session.change(wants_queue=True)

    def _add_files(self) -> None:
        context = self._context
        for name in QFileDialog.getOpenFileNames(context.panel, "Add scans", str(context.folder))[0]:
            context.panel.export_tab.queue.add(Path(name))
            context.folder = Path(name).parent

    def _add_folder(self) -> None:
        if folder := self._context.ask_folder("Add a folder of projections"):
            self._context.panel.export_tab.queue.add(folder)

    def _open(self) -> None:
        queue = self._context.panel.export_tab.queue
        if result := self._results.get(queue.scans[queue.items.currentRow()]):
            self._open_result(result)

    def _run(self) -> None:
        context = self._context
        panel = context.panel
        queue = panel.export_tab.queue
        # Each scan gets its own axis, and each frame of a series is a scan.
        options = panel.scan.read().replace(frame=None, offset_px=None)
        settings = panel.settings.read()
        extent = panel.volume.read()
        export = queue.export.value
        afterwards = Afterwards(
            export, panel.export_options.read() if export else ExportOptions(), bool(queue.measure.value)
        )
        if not queue.scans:
            context.say("The queue is empty. Add some scans first.")
            return
        if (out := context.ask_folder("Choose a folder for the results")) is None:
            return

        def on_event(event: Event) -> None:
            if isinstance(event, Finished):
                entry = event.entry
                text = ", ".join([f"{entry.name}: {entry.status}", *entry.findings])
                queue.mark(Path(entry.source), text, entry.remarks)
                if entry.has_result:
                    self._results[Path(entry.source)] = out / entry.folder

        def done(entries: list[Entry]) -> None:
            warnings = [f"{entry.name}: {entry.remarks}" for entry in entries if entry.remarks]
            context.conclude(f"{describe_batch(entries, out)} See {SUMMARY} and {CONTACT_SHEET}.", warnings)

        def stopped() -> None:
            context.say("Stopped. The finished scans are kept. To go on, run the queue with the same folder.")

        switches = bool(queue.volumes.value), bool(queue.same_alpha.value)
        batch = Batch(queue.scans, out, options, settings, extent, *switches, afterwards=afterwards)
        context.runner.start(batch_job(batch), done, on_event, stopped)
