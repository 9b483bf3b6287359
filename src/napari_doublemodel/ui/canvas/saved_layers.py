"""What we have saved, as layers for a viewer that may have no dock open."""

from dataclasses import replace

from napari_doublemodel.choose.records import Result
from napari_doublemodel.ui.canvas.layer_data import KEY, LayerData, Tag, kept_layer
from napari_doublemodel.ui.canvas.scenes import scene_of
from napari_doublemodel.ui.session import Session, View


def result_layers(result: Result) -> list[LayerData]:
    """The curve, the disagreement, the twin and the reconstruction of a run."""
    session = Session()
    session.conclude(result, View.TWINS)
    scene = scene_of(session, 1.0)
    assert scene is not None
    layers: list[LayerData] = []
    for key in ("curve", "disagreement", "second"):
        cell = replace(scene.cells[key], name=f"Saved {scene.cells[key].name.lower()}")
        placement = {"name": cell.name, "contrast_limits": cell.limits, "translate": cell.corner, "scale": cell.scale}
        style = {"colormap": "inferno"} if key == "disagreement" else {}
        layers.append((cell.data, {**placement, **style, "metadata": {KEY: Tag(result=result)}}, "image"))
    return [*layers, kept_layer(result)]
