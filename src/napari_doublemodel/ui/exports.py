"""Save and Export."""

from pathlib import Path

from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.compare import bracket
from napari_doublemodel.save.run import RUN_FILES, save_run, write_steps
from napari_doublemodel.ui.desk import Desk
from napari_doublemodel.ui.opinions import Opinions
from napari_doublemodel.ui.runs import Runs


class Exports:
    def __init__(self, desk: Desk, runs: Runs, opinions: Opinions) -> None:
        self._desk, self._runs, self._opinions = desk, runs, opinions
        view = desk.view
        assert view.export_csv is not None and view.export_figure is not None  # noqa: PT018
        desk.on(view.save.clicked, self._save)
        desk.on(view.export_csv.triggered, self._export_steps)
        desk.on(view.export_figure.triggered, self._export_figure)

    def _start(self, job: Job[None], path: Path) -> None:
        say = self._desk.view.say
        self._desk.runner.start(job, lambda _: say(f"Saved to {path}."), on_abort=lambda: say("Stopped."))

    def _save(self) -> None:
        result = self._runs.finished()
        folder = self._desk.ask_target("Name the run's folder", f"{result.scan.name}-run", "Folder (*)")
        if folder is None:
            return
        taken = any((folder / name).exists() for name in RUN_FILES)
        if taken and not self._desk.confirm("That folder already holds a run. Replace it?"):
            return

        def job() -> Job[None]:
            yield Progress("Saving")
            save_run(result, folder, overwrite=taken)

        self._start(job(), folder)

    def _export_steps(self) -> None:
        result = self._runs.finished()
        if path := self._desk.ask_target("Export the steps", f"{result.scan.name}-steps.csv", "CSV (*.csv)"):
            write_steps((*result.steps, *result.explored), path)
            self._desk.view.say(f"Saved to {path}.")

    def _export_figure(self) -> None:
        result, factor = self._runs.finished(), self._opinions.factor()
        path = self._desk.ask_target("Export a figure", f"{result.scan.name}.png", "Figures (*.png *.pdf)")
        if path is None:
            return

        def job() -> Job[None]:
            from napari_doublemodel.save.figures import check_figure, save_figure

            check_figure(path, (), overwrite=True)
            frames = yield from bracket(self._runs.twins(result), result.alpha, factor)
            save_figure(result, frames, [*result.explored, *(frame.step for frame in frames.values())], path)

        self._start(job(), path)
