"""The scene of each view of a slice."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.choose.controllers import band_of
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.open_places import lines_around_open_places
from napari_doublemodel.choose.records import Status, Step, display_limits, grid_of
from napari_doublemodel.choose.removed import removed_limit
from napari_doublemodel.choose.settings import FILTER_LABELS, SIMILARITY_LABELS
from napari_doublemodel.result.naming import plain
from napari_doublemodel.save.residual_picture import TITLES, residual_picture
from napari_doublemodel.scan.geometry import length_unit, unmeasured_edges_deg
from napari_doublemodel.scan.scan import attenuation_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.ui.canvas.comparing import compared_scene, curtain_scene, side_scene, tiled
from napari_doublemodel.ui.canvas.curve_picture import SIDE_PX, Curve, curve_picture
from napari_doublemodel.ui.canvas.measure_scenes import fewer_views_scene, with_labels
from napari_doublemodel.ui.canvas.scene import BORDER, GAP, Cell, Point, Scene, outline_of
from napari_doublemodel.ui.canvas.volume_scenes import volume_scene
from napari_doublemodel.ui.session import Counterpart, Cut, Session, View
from napari_doublemodel.ui.study import Study

# The disagreement is shown up to this many times what the target allows on average.
_DISAGREEMENT_OVER_TARGET = 6
_LEAST_DISAGREEMENT = 0.1


def curve_of(study: Study, by_step: bool) -> Curve:
    """What the plots show of a run."""
    settings = study.settings
    if settings.algorithm == "fbp":  # it has no alpha
        return Curve(label=SIMILARITY_LABELS[settings.similarity])
    live = study.live
    measured = study.measured
    marked = measured.step if measured and not study.dragged else None
    if live is not None:
        score = study.compare_early(live)[0] if live.ssim is None and measured is None else live.ssim
        marked = None if score is None else Step(live.alpha, score, 0, 0, 0, 1, 0)
    label = SIMILARITY_LABELS[settings.similarity]
    steps = tuple(study.curve.values())
    trials = tuple(study.trials)
    return Curve(steps, trials, marked, study.target, band_of(settings), label, study.dragged, study.history, by_step)


def _pixel(study: Study) -> tuple[float, str, str]:
    geometry = study.scan.geometry
    settings = study.settings
    return grid_for(geometry, settings).pixel_mm, length_unit(geometry), attenuation_unit(study.scan)


def _main(study: Study, picture: F32) -> Cell:
    return Cell("Reconstruction", picture, study.limits)


def _twins(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    size = len(picture)
    live = study.live
    measured = study.measured
    curve = curve_of(study, session.by_step)
    if measured is not None:
        twin = study.twin_of(live) if live else measured.twin
        disagreement = measured.disagreement
        score = measured.step.ssim
    else:
        assert live is not None  # the picture comes from one of them
        twin = study.twin_of(live)
        disagreement = study.compare_early(live)[1]
        score = curve.marked.ssim if curve.marked else 0.0
    # Far from the target everything would be white.
    allowed = max(1 - (study.target or score), (1 - score) / 2)
    second_at = size * (1 + GAP)
    shrink = size / SIDE_PX
    cells = {
        "main": _main(study, picture),
        "second": Cell("Twin", twin, study.limits, (0, second_at)),
        "disagreement": Cell(
            "Disagreement",
            disagreement,
            (0, min(1, max(_DISAGREEMENT_OVER_TARGET * allowed, _LEAST_DISAGREEMENT))),
            (second_at, 0),
        ),
        "curve": Cell(
            f"{curve.label} curve",
            curve_picture(curve),
            None,
            (second_at + (shrink - 1) / 2,) * 2,
            (shrink,) * 2,
            curve,
        ),
    }
    captions = {
        (0.0, 0.0): "Reconstruction",
        (0.0, second_at): "Its twin, rotated back",
        (second_at, 0.0): "Where they disagree",
    }
    return Scene(
        View.TWINS,
        cells,
        (second_at + size, second_at + size),
        captions,
        colour_bar=("disagreement", "disagreement {}"),
    )


def _over_whole(session: Session, study: Study, scene: Scene) -> Scene:
    """A zoom lies in its place over the image that was zoomed into."""
    whole = session.whole
    grid = grid_for(study.scan.geometry, study.settings)
    if whole is None or grid == grid_of(whole):
        return scene
    corner = tuple(
        float(theirs[0, 0] - own[0, 0]) / grid.pixel_mm
        for theirs, own in zip(grid_of(whole).positions_mm()[::-1], grid.positions_mm()[::-1], strict=True)
    )
    under = Cell("Whole image", whole.reconstruction, study.limits, corner, (whole.pixel_size_mm / grid.pixel_mm,) * 2)
    return replace(
        scene, cells={"whole": under, **scene.cells}, outline=outline_of(grid.size), border=BORDER * grid.size
    )


def alpha_caption(study: Study) -> str:
    """What the picture on show is."""
    if study.settings.algorithm == "fbp":
        return f"{'FDK' if study.scan.slab else 'FBP'}, {FILTER_LABELS[study.settings.filter]} filter"
    regularizer = REGULARIZERS[study.settings.regularizer].label
    caption = f"{regularizer}, alpha {'≈ ' if study.dragged else ''}{plain(study.alpha or 0)}"
    if study.settings.algorithm == "one-pass":
        caption += ", in one pass"
    if study.measured is not None and study.measured.partial and not study.dragged:
        return f"{caption}, with views held out"
    if study.result is None or study.alpha != study.result.alpha:
        return caption
    return f"{'Stopped' if study.result.status == Status.STOPPED else 'Chosen'}: {caption}"


def _result(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    size = len(picture)
    captions = {(0.0, 0.0): alpha_caption(study)}
    lines = () if study.result is None else lines_around_open_places(study.result)
    if lines:
        captions[0.0, 0.0] += "\nIn the orange lines, the shape is uncertain"
    scene = Scene(
        View.RESULT, {"main": _main(study, picture)}, (size, size), captions, pixel=_pixel(study), open_places=lines
    )
    return _over_whole(session, study, scene)


def _side(study: Study, factor: float) -> tuple[F32 | None, str]:
    measured = study.around(factor)
    name = f"{'More' if factor > 1 else 'Less'}: "
    return (measured.image, f"{name}alpha {plain(measured.step.alpha)}") if measured else (None, f"{name}solving…")


def _curtain(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    direct = "FDK" if study.scan.slab else "FBP"
    other, name = {
        Counterpart.FBP: (study.fbp, direct if study.fbp is not None else f"{direct}: solving…"),
        Counterpart.TWIN: (study.measured.twin if study.measured else None, "Its twin"),
        Counterpart.BEFORE: (study.before, study.before_name),
        Counterpart.LESS: _side(study, 1 / session.factor),
        Counterpart.MORE: _side(study, session.factor),
    }[session.counterpart]
    scene = curtain_scene(session, _main(study, picture), alpha_caption(study), other, name)
    return _over_whole(session, study, replace(scene, pixel=_pixel(study)))


def side_images(session: Session, study: Study, picture: F32) -> list[tuple[F32 | None, str]]:
    """Less, the picture on show, and more, each with its caption. An image is None while it is being solved."""
    return [_side(study, 1 / session.factor), (picture, alpha_caption(study)), _side(study, session.factor)]


def _side_by_side(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    scene = side_scene(session, side_images(session, study, picture), study.limits, aspect)
    return replace(scene, pixel=_pixel(study))


def _removed(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    size = len(picture)
    second_at = size * (1 + GAP)
    cells = {"main": _main(study, picture)}
    caption = "Removed: solving…"
    if study.measured is not None and study.measured.partial:
        caption = "Removed: move the slider to see it"
    # The grey scale is that of the result at every alpha, so that they can be compared.
    elif (removed := study.removed_picture) is not None:
        limit = removed_limit(study.removed.get(study.finished().alpha, removed))
        cells["removed"] = Cell("Removed", removed, (-limit, limit), (0, second_at))
        caption = f"Removed, ±{limit:.2g} {attenuation_unit(study.scan)}"
    captions = {(0.0, 0.0): alpha_caption(study), (0.0, second_at): caption}
    return Scene(View.REMOVED, cells, (size, second_at + size), captions, pixel=_pixel(study))


def _rules(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    images: list[tuple[F32 | None, str]] = [(f.image, f"{name}: {f.step.alpha:.3g}") for name, f in study.rules.items()]
    tiles, captions = tiled(images, (len(picture),) * 2, 2, 0.0)
    return Scene(View.RULES, {"other": Cell("Compared", tiles, study.limits)}, (len(tiles), tiles.shape[1]), captions)


def _misfit(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    assert study.result is not None
    shown = residual_picture(study.result)
    size = len(picture)
    scale = (size / shown.measured.shape[0], size * max(0.5, aspect / 2.1) / shown.measured.shape[1])
    width = scale[1] * shown.measured.shape[1]
    corner = np.subtract(scale, 1) / 2
    second_at = width + GAP * size
    revision = id(study.result)
    cells = {
        "other": Cell("Measured sinogram", shown.measured, shown.limits, tuple(corner), scale, revision),
        "misfit": Cell(
            "Misfit",
            shown.residual,
            (-shown.residual_limit, shown.residual_limit),
            (corner[0], corner[1] + second_at),
            scale,
            revision,
        ),
    }
    captions: dict[Point, str] = {(0.0, 0.0): TITLES[0], (0.0, second_at): f"{TITLES[1]}, ±{shown.residual_limit:.2g}"}
    lines: list[tuple[Point, Point]] = []
    for code, rows, columns in shown.boxes:
        (top, bottom), (left, right) = (
            [s * end - 0.5 for end in (r.start, r.stop)] for r, s in zip((rows, columns), scale, strict=True)
        )
        for x0, x1 in ((left, right), (left + second_at, right + second_at)):
            lines += pairwise([(top, x0), (top, x1), (bottom, x1), (bottom, x0), (top, x0)])
        if code not in captions.values():
            captions[(bottom, 0.0) if len(rows) < len(shown.measured) else (0.06 * size * len(captions), right)] = code
    return Scene(View.MISFIT, cells, (size, second_at + width), captions, tuple(lines))


def _preview(sinogram: F32, image: F32) -> Scene:
    size = len(image)
    scale = (len(image) / 3 / sinogram.shape[0], len(image) / sinogram.shape[1])
    below = size * (1 + GAP)
    cells = {
        "other": Cell("Preview (FBP)", image, display_limits(image)),
        "sinogram": Cell("Prepared sinogram", sinogram, display_limits(sinogram), (below, (scale[1] - 1) / 2), scale),
    }
    captions = {(0.0, 0.0): "Filtered back-projection", (below, 0.0): "Prepared sinogram"}
    return Scene(View.PREVIEW, cells, (below + size / 3, size), captions)


_OF_A_STUDY: dict[View, Callable[[Session, Study, F32, float], Scene]] = {
    View.TWINS: _twins,
    View.RESULT: _result,
    View.CURTAIN: _curtain,
    View.SIDE: _side_by_side,
    View.REMOVED: _removed,
    View.MISFIT: _misfit,
    View.RULES: _rules,
}


def scene_of(session: Session, aspect: float) -> Scene | None:
    """For a canvas of this width over height. None leaves it to the scan and the user's own layers."""
    if session.view == View.VOLUME and session.volume is not None:
        return volume_scene(session.volume)
    if session.view == View.COMPARE and session.compared is not None:
        return compared_scene(session, session.compared, aspect)
    if session.view == View.FEWER_VIEWS and session.fewer_views is not None:
        return fewer_views_scene(session.fewer_views)
    if session.view == View.LABELS and (measuring := session.measuring) is not None:
        if (run := measuring.subject.run) is not None:
            return with_labels(_result(session, session.require_study(), run.reconstruction, aspect), measuring)
        assert session.volume is not None
        return with_labels(volume_scene(replace(session.volume, cut=Cut.SLICES)), measuring)
    if session.view == View.PREVIEW and session.scan is not None and session.preview is not None:
        return _preview(session.scan.sinogram, session.preview)
    if (
        session.view in _OF_A_STUDY
        and session.can_show(session.view)
        and session.study
        and (picture := session.study.picture) is not None
    ):
        scene = _OF_A_STUDY[session.view](session, session.study, picture, aspect)
        shows_edges = session.view not in (View.TWINS, View.MISFIT)
        return (
            replace(scene, unmeasured_deg=unmeasured_edges_deg(session.study.scan.geometry)) if shows_edges else scene
        )
    return None


def hidden_cells_of(session: Session) -> dict[str, Cell]:
    """The twins' layers while another view of the result hides them. The user can still show or save one."""
    study = session.study
    if session.view not in _OF_A_STUDY or study is None or study.result is None or study.dragged or not study.measured:
        return {}
    return _twins(session, study, study.measured.image, 1.0).cells
