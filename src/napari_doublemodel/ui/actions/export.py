"""Save and Export."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.export.write import describe_export, export_job
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.result.reconstruction import sources_of
from napari_doublemodel.save.folders import EXPORT_RECORD, check_folder
from napari_doublemodel.save.run import run_files, save_run, write_steps
from napari_doublemodel.save.suffixes import require_suffix
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.actions.results import Results


class Export:
    """Asks where to write, and writes there off the main thread."""

    def __init__(self, context: Context, results: Results) -> None:
        self._context = context
        self._results = results
        context.on(context.panel.export_tab.copy_methods.clicked, self._copy_methods)
        context.on(context.panel.export_tab.export_image.clicked, self._export_image)
        context.on(context.panel.export_tab.save.clicked, self._save)
        context.on(context.panel.export_tab.export_csv.triggered, self._export_steps)
        context.on(context.panel.export_tab.export_figure.triggered, self._export_figure)

    def _start(self, job: Job[None], path: Path) -> None:
        say = self._context.say
        self._context.runner.start(job, lambda _: say(f"Saved to {path}."), on_abort=lambda: say("Stopped."))

    def _save(self) -> None:
        result = self._context.session.require_study().as_shown()
        folder = self._context.ask_target("Name the run's folder", f"{result.scan.name}-run", "Folder (*)")
        if folder is None:
            return
        require_suffix(folder, (), "a run's folder")
        names = run_files(result.scan, result.region is not None)
        check_folder(folder, names, overwrite=True)
        taken = any((folder / name).exists() for name in names)
        if taken and not self._context.confirm("That folder already holds a run. Replace it?"):
            return

        def job() -> Job[None]:
            yield Progress("Saving")
            save_run(result, folder, overwrite=taken)

        self._start(job(), folder)

    def _export_image(self) -> None:
        context = self._context
        options = context.panel.export_options.read()
        stack = self._results.on_show()
        if stack.placement.unit != "px":  # the field is out of sight, and may be left from another result
            options = options.replace(voxel_size_mm=None)
        if options.format is None:
            path = context.ask_target("Export", f"{stack.name}.tif", "TIFF stack (*.tif);;NRRD (*.nrrd)")
        else:
            path = context.ask_target("Name the folder", f"{stack.name}-{options.format}", "Folder (*)")
        if path is None:
            return
        # The dialog has asked about a file, and cannot ask about a folder's contents.
        if (path / EXPORT_RECORD).exists() and not context.confirm("That folder already holds an export. Replace it?"):
            return

        def done(record: dict[str, Any]) -> None:
            context.conclude(f"Saved to {path}. {describe_export(record)}", record["warnings"])

        job = export_job(stack, path, options, overwrite=True)
        context.runner.start(job, done, on_abort=lambda: context.say("Stopped. Nothing was written."), kernels=False)

    def _copy_methods(self) -> None:
        voxels = self._results.on_show()
        if (voxel_mm := self._context.panel.export_options.read().voxel_size_mm) and voxels.placement.unit == "px":
            voxels = voxels.with_voxel_size(voxel_mm)
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(methods_paragraph(voxels))
        self._context.say(f"Copied: {methods_paragraph(voxels)}")

    def _export_steps(self) -> None:
        result = self._context.session.require_study().finished()
        if path := self._context.ask_target("Export the steps", f"{result.scan.name}-steps.csv", "CSV (*.csv)"):
            write_steps((*result.steps, *result.explored), path, sources_of(result.scan))
            self._context.say(f"Saved to {path}.")

    def _export_figure(self) -> None:
        result = self._context.session.require_study().as_shown()
        factor = self._context.session.factor
        detail = self._context.session.require_study().details.get(result.alpha)
        path = self._context.ask_target("Export a figure", f"{result.scan.name}-figure.png", "Figures (*.png *.pdf)")
        if path is None:
            return

        def job() -> Job[None]:
            from napari_doublemodel.save.figures import check_figure, figure_job

            check_figure(path, sources_of(result.scan), overwrite=True)
            yield from figure_job(self._context.twins(result), result, factor, path, detail)

        self._start(job(), path)
