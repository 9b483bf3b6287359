"""Images side by side: too little and too much with a profile, the rival rules, and drawing a region."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from PIL import Image, ImageDraw
from qtpy.QtWidgets import QLineEdit, QTableWidgetItem
from skimage.measure import profile_line

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.compare import RULES, Comparison, bracket, check_sigma, compare
from napari_doublemodel.choose.records import Frame, display_limits
from napari_doublemodel.read.text import to_number
from napari_doublemodel.ui.curve_picture import ORANGE
from napari_doublemodel.ui.desk import Desk
from napari_doublemodel.ui.previews import Previews
from napari_doublemodel.ui.runs import Runs
from napari_doublemodel.ui.stage import Cell, Scene


def typed_number(line: QLineEdit, what: str) -> float | None:
    if not line.text().strip():
        return None
    if (number := to_number(line.text())) is None:
        raise InputError(f"The {what} {line.text()!r} is not a number. Correct it, or leave it blank.")
    return number


class Opinions:
    def __init__(self, desk: Desk, previews: Previews, runs: Runs) -> None:
        self._desk, self._previews, self._runs = desk, previews, runs
        self.scenes: dict[str, Scene] = {}
        self._frames: Mapping[str, Frame] = {}
        self._line = np.zeros((2, 2))
        view = desk.view
        desk.on(view.inspect.clicked, self.inspect)
        desk.on(view.compare.clicked, self.compare)
        desk.on(view.draw_line.clicked, self._start_line)
        desk.on(view.draw_region.clicked, self._start_region)

    def factor(self) -> float:
        typed = typed_number(self._desk.view.factor, "inspect factor")
        return 100.0 if typed is None else typed

    def _cells(self, frames: Mapping[str, Frame]) -> list[Cell]:
        limits = display_limits(self._runs.finished().reconstruction)
        return [Cell(name, f"{name}: {f.step.alpha:.3g}", f.image, limits) for name, f in frames.items()]

    def _present(self, scene: Scene) -> None:
        self.scenes[scene.name] = scene
        self._desk.view.open_tab(scene.name)
        self._desk.stage.show(scene, afresh=True)

    def inspect(self) -> None:
        result, factor = self._runs.finished(), self.factor()

        def job() -> Job[dict[str, Frame]]:
            return (yield from bracket(self._runs.twins(result), result.alpha, factor))

        self._desk.runner.start(job(), self._show_bracket, on_abort=self._runs.aborted)

    def _show_bracket(self, frames: dict[str, Frame]) -> None:
        self._frames, size = frames, len(frames["Chosen"].image)
        self._line = np.array([[0.42, 0.04], [0.42, 0.96]]) * size
        self._present(self._bracket_scene())
        self._plot_profile()
        scores = ", ".join(f"{name.lower()} {frame.step.ssim:.3f}" for name, frame in frames.items())
        self._desk.view.say(f"Zoom and pan move all three. Similarity: {scores}.")

    def _bracket_scene(self) -> Scene:
        """The line is a picture: napari's first Shapes or Vectors layer freezes the window for seconds."""
        size, cells = len(self._frames["Chosen"].image), []
        picture = Image.new("RGBA", (size, size))
        ImageDraw.Draw(picture).line(np.round(self._line[:, ::-1]).ravel().tolist(), ORANGE, max(1, size // 150))
        line = np.array(picture)
        # A negative stride pairs layers from the top down, whatever the user has beneath them.
        for cell in reversed(self._cells(self._frames)):
            cells += [cell, Cell(f"line {cell.key}", f"Line ({cell.key.lower()})", line, labelled=False)]
        return Scene("Inspect", cells, (1, 3), stride=-2, linked=tuple(self._frames), result=self._runs.finished())

    def _start_line(self) -> None:
        self._present(self.scenes["Inspect"])
        self._desk.viewer.scene.camera.mouse_pan = False
        if self._drag_line not in self._desk.viewer.mouse_drag_callbacks:
            self._desk.viewer.mouse_drag_callbacks.append(self._drag_line)
        self._desk.view.say("Drag across any of the three images.")

    def _drag_line(self, viewer: Any, event: Any) -> Iterator[None]:
        start, scene = event.position[-2:], self._desk.stage.scene
        yield
        while event.type == "mouse_move" and scene is not None and scene.name == "Inspect":
            self._line = np.array([start, event.position[-2:]])
            self._present(self._bracket_scene())
            self._plot_profile()
            yield
        self.end_line()
        self._desk.view.say("Zoom and pan move all three.")

    def end_line(self) -> None:
        if self._drag_line in self._desk.viewer.mouse_drag_callbacks:
            self._desk.viewer.mouse_drag_callbacks.remove(self._drag_line)
            self._desk.viewer.scene.camera.mouse_pan = True

    def _plot_profile(self) -> None:
        lines = {}
        for name, frame in self._frames.items():
            values = profile_line(frame.image, self._line[0], self._line[1], mode="constant")
            lines[name] = np.arange(values.size), values
        self._desk.view.profile.draw(lines)

    def compare(self) -> None:
        result, sigma = self._runs.finished(), typed_number(self._desk.view.sigma, "noise sigma")
        check_sigma(sigma)

        def job() -> Job[Comparison]:
            return (yield from compare(self._runs.twins(result), result, sigma))

        def on_event(event: Event) -> None:
            if isinstance(event, Frame):
                self._runs.record(event)

        self._runs.show()
        self._desk.runner.start(job(), self._show_comparison, on_event, self._runs.aborted)

    def _show_comparison(self, comparison: Comparison) -> None:
        view, frames = self._desk.view, {RULES[name]: frame for name, frame in comparison.picks.items()}
        for frame in reversed(frames.values()):
            self._runs.record(frame)
        self._runs.draw()
        view.table.setRowCount(len(frames))
        view.table.setVerticalHeaderLabels(list(frames))
        for row, step in enumerate(frame.step for frame in frames.values()):
            for column, text in enumerate(
                [f"{step.alpha:.3g}", f"{step.ssim:.3f}", f"{step.residual:.2%}", f"{step.detail:.3g}"]
            ):
                view.table.setItem(row, column, QTableWidgetItem(text))
        details, scores = np.transpose([(step.detail, step.ssim) for step in comparison.sweep])
        view.tradeoff.draw({"": (details, scores)}, {name: (f.step.detail, f.step.ssim) for name, f in frames.items()})
        self._present(Scene("Compare", self._cells(frames), (2, 2), linked=tuple(frames), result=self._runs.finished()))
        source = "estimated from the data" if comparison.sigma_estimated else "as typed"
        view.say(
            f"The discrepancy principle used a noise sigma of {comparison.sigma:.3g}, {source}.",
            comparison.notes,
        )

    def _start_region(self) -> None:
        if self._runs.result is not None:
            self._add_region(self._runs.result.reconstruction)
        else:
            self._previews.preview(then=lambda outcome: self._add_region(outcome[1]))

    def _add_region(self, image: F32) -> None:
        style = {"edge_color": ORANGE, "face_color": "transparent", "edge_width": len(image) / 200}
        layer = self._desk.viewer.add_shapes(name="Region", ndim=2, **style)
        layer.mode = "add_rectangle"
        self.show_under(layer, image)

    def show_under(self, layer: Any, image: F32) -> None:
        """In a grid the user's layer would get an empty cell of its own, so show one image beneath it."""
        cell = Cell("under", "Reconstruction", image, display_limits(image))
        self._desk.stage.show(Scene("Region", [cell], companion=layer), afresh=True)
        self._desk.view.say("Draw over the detail that matters, then press Run: similarity is measured there.")
