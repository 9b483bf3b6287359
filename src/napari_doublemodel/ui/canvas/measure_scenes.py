"""The scenes of the tab Measure: the labels over a result, and the trials with fewer views."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.choose.records import display_limits
from napari_doublemodel.quantify.fewer_views import FewerViews
from napari_doublemodel.quantify.views_report import pictures_of
from napari_doublemodel.ui.canvas.comparing import tiled
from napari_doublemodel.ui.canvas.lazy_stack import LazyStack
from napari_doublemodel.ui.canvas.scene import Cell, Scene
from napari_doublemodel.ui.measuring import Measuring
from napari_doublemodel.ui.session import View

LABEL_KEYS = ("labels", "volume labels")
_NAME = "Solid (1) and pores (2)"
# Between the rows there is room for the porosity, by this share of their width.
_ROOM = 0.05


def with_labels(scene: Scene, measuring: Measuring) -> Scene:
    """That of a slice or of a volume's slices."""
    revision = measuring.plane, measuring.segmentation.threshold
    if (volume := scene.cells.get("volume")) is None:
        labels = {LABEL_KEYS[0]: Cell(_NAME, measuring[:1, :, :][0], revision=revision)}
    else:
        stack = LazyStack(measuring, np.dtype(np.uint8))
        labels = {LABEL_KEYS[1]: Cell(_NAME, stack, None, volume.corner, volume.scale, revision)}
    captions = {place: f"{text}. Blue is solid, and orange is pore." for place, text in scene.captions.items()}
    return replace(scene, view=View.LABELS, cells=scene.cells | labels, captions=captions)


def fewer_views_scene(found: FewerViews) -> Scene:
    """The pictures in a row, and under each its difference from the first."""
    trials = found.trials
    images, differences, limit = pictures_of(found)
    height, width = images[0].shape
    names = [f"{trial.n_views} views" for trial in trials]
    pictures, captions = tiled(list(zip(images, names, strict=True)), (height, width), len(trials), 0.0)
    lower, _ = tiled([(each, "") for each in differences], (height, width), len(trials), 0.0)
    below = height + _ROOM * pictures.shape[1]
    for (_, left), trial in zip(list(captions), trials, strict=True):
        captions[below + height, left] = f"differs {trial.difference_percent:.0f} %"
        if trial.porosity is not None:
            captions[height, left] = f"{100 * trial.porosity.value:.1f} % pores"
    cells = {
        "other": Cell("Fewer views", pictures, display_limits(trials[0].image), revision=found),
        "difference": Cell("Difference", lower, (-limit, limit), (below, 0), revision=found),
    }
    extent = (below + height + _ROOM * pictures.shape[1], pictures.shape[1])
    return Scene(View.FEWER_VIEWS, cells, extent, captions, colour_bar=("difference", "difference +{}"))
