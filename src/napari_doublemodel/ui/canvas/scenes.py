"""The scene of each view of a slice."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.choose.controllers import TOLERANCE
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.mask import scored_disc
from napari_doublemodel.choose.records import Preview, Step, display_limits, grid_of
from napari_doublemodel.choose.removed import removed_limit
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.settings import FILTER_LABELS, SIMILARITY_LABELS
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.save.residual_picture import TITLES, residual_picture
from napari_doublemodel.scan.geometry import length_unit
from napari_doublemodel.scan.scan import attenuation_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.ui.canvas.curve_picture import SIDE_PX, Curve, curve_picture, plain
from napari_doublemodel.ui.canvas.scene import BORDER, GAP, Cell, Point, Scene, outline_of
from napari_doublemodel.ui.canvas.volume_scenes import volume_scene
from napari_doublemodel.ui.session import Counterpart, Session, Study, View

# The disagreement is shown up to this many times what the target allows on average.
_DISAGREEMENT_OVER_TARGET = 6
_LEAST_DISAGREEMENT = 0.1


def _live_twin(study: Study, live: Preview) -> F32:
    if study.live_twin is None or study.live_twin[0] is not live:
        study.live_twin = live, turn_back(live.turned_twin, live.theta_deg)
    return study.live_twin[1]


def _early_comparison(study: Study, live: Preview) -> tuple[float, F32]:
    """The twins' score and disagreement before any step is finished, on the scale of what is on show."""
    if study.early_comparison is None or study.early_comparison[0] is not live:
        scale = np.float32(1 / display_limits(live.image)[1])
        mask = scored_disc(len(live.image))
        twin = _live_twin(study, live)
        score, disagreement = SIMILARITIES[study.settings.similarity](live.image * scale, twin * scale, mask)
        study.early_comparison = live, score, disagreement * mask
    return study.early_comparison[1:]


def curve_of(study: Study, by_step: bool) -> Curve:
    """What the plots show of a run."""
    settings = study.settings
    if settings.algorithm == "fbp":  # it has no alpha
        return Curve(label=SIMILARITY_LABELS[settings.similarity])
    live = study.live
    measured = study.measured
    marked = measured.step if measured and not study.dragged else None
    if live is not None:
        score = _early_comparison(study, live)[0] if live.ssim is None and measured is None else live.ssim
        marked = None if score is None else Step(live.alpha, score, 0, 0, 0, 1, 0)
    band = settings.band if settings.controller == "paper" else TOLERANCE
    label = SIMILARITY_LABELS[settings.similarity]
    steps = tuple(study.curve.values())
    trials = tuple(study.trials)
    return Curve(steps, trials, marked, study.target, band, label, study.dragged, study.history, by_step)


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
        twin = _live_twin(study, live) if live else measured.twin
        disagreement = measured.disagreement
        score = measured.step.ssim
    else:
        assert live is not None  # the picture comes from one of them
        twin = _live_twin(study, live)
        disagreement = _early_comparison(study, live)[1]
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
    return Scene(View.TWINS, cells, (second_at + size, second_at + size), captions)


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


def _alpha_caption(study: Study) -> str:
    if study.settings.algorithm == "fbp":
        return f"{'FDK' if study.scan.slab else 'FBP'}, {FILTER_LABELS[study.settings.filter]} filter"
    chosen = study.result is not None and study.alpha == study.result.alpha
    caption = f"alpha {'≈ ' if study.dragged else ''}{plain(study.alpha or 0)}"
    if study.settings.algorithm == "one-pass":
        caption += ", in one pass"
    regularizer = REGULARIZERS[study.settings.regularizer]
    if not regularizer.is_convex:  # it can draw what is not there, so the canvas always names it
        return f"{regularizer.label}: {caption}"
    return f"Chosen: {caption}" if chosen else caption


def _result(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    size = len(picture)
    captions = {(0.0, 0.0): _alpha_caption(study)}
    scene = Scene(View.RESULT, {"main": _main(study, picture)}, (size, size), captions, pixel=_pixel(study))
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
    size = len(picture)
    cells = {"main": _main(study, picture)}
    edge = min(max(round(session.curtain * size), 0), size - 1)
    if other is not None:
        cells["other"] = Cell("Compared", other[:, edge:], study.limits, (0, edge), revision=(id(other), edge))
    captions = {(0.0, 0.0): _alpha_caption(study), (0.0, max(edge, size / 2)): name}
    line = ((-0.5, edge - 0.5), (size - 0.5, edge - 0.5))
    return _over_whole(session, study, Scene(View.CURTAIN, cells, (size, size), captions, (line,), _pixel(study)))


def crop_of(session: Session, size: int, aspect: float) -> tuple[slice, slice]:
    """The part of each image that fills a third of a canvas of this width over height."""
    y, x, share = session.window
    height = min(size, max(8, round(share * size)))
    width = min(size, max(4, round(height * aspect / 3)))
    top, left = (min(max(round(at * size - length / 2), 0), size - length) for at, length in ((y, height), (x, width)))
    return slice(top, top + height), slice(left, left + width)


def side_images(session: Session, study: Study, picture: F32) -> list[tuple[F32 | None, str]]:
    """Less, the picture on show, and more, each with its caption. An image is None while it is being solved."""
    return [_side(study, 1 / session.factor), (picture, _alpha_caption(study)), _side(study, session.factor)]


def _tiled(
    images: list[tuple[F32 | None, str]], shape: tuple[int, int], across: int, low: float
) -> tuple[F32, dict[Point, str]]:
    gap = max(1, round(GAP * shape[0]))
    steps = (shape[0] + gap, shape[1] + gap)
    tiles = np.full((-(-len(images) // across) * steps[0] - gap, across * steps[1] - gap), low, np.float32)
    captions: dict[Point, str] = {}
    for index, (image, caption) in enumerate(images):
        top = index // across * steps[0]
        left = index % across * steps[1]
        captions[top, left] = caption
        if image is not None:
            tiles[top : top + shape[0], left : left + shape[1]] = image
    return tiles, captions


def _side_by_side(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    crop = crop_of(session, len(picture), aspect)
    images = [
        (None if image is None else image[crop], caption) for image, caption in side_images(session, study, picture)
    ]
    height, width = picture[crop].shape
    tiles, captions = _tiled(images, (height, width), 3, 0.0)
    line = ((height // 2, -0.5), (height // 2, tiles.shape[1] - 0.5))
    cells = {"other": Cell("Compared", tiles, study.limits)}
    return Scene(View.SIDE, cells, (height, tiles.shape[1]), captions, (line,), _pixel(study))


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
    captions = {(0.0, 0.0): _alpha_caption(study), (0.0, second_at): caption}
    return Scene(View.REMOVED, cells, (size, second_at + size), captions, pixel=_pixel(study))


def _rules(session: Session, study: Study, picture: F32, aspect: float) -> Scene:
    images: list[tuple[F32 | None, str]] = [(f.image, f"{name}: {f.step.alpha:.3g}") for name, f in study.rules.items()]
    tiles, captions = _tiled(images, (len(picture),) * 2, 2, 0.0)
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
    if session.view == View.PREVIEW and session.scan is not None and session.preview is not None:
        return _preview(session.scan.sinogram, session.preview)
    if (
        session.view in _OF_A_STUDY
        and session.can_show(session.view)
        and session.study
        and (picture := session.study.picture) is not None
    ):
        return _OF_A_STUDY[session.view](session, session.study, picture, aspect)
    return None


def hidden_cells_of(session: Session) -> dict[str, Cell]:
    """The twins' layers while another view of the result hides them. The user can still show or save one."""
    study = session.study
    if session.view not in _OF_A_STUDY or study is None or study.result is None or study.dragged or not study.measured:
        return {}
    return _twins(session, study, study.measured.image, 1.0).cells
