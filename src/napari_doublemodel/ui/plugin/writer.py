"""napari's writer: any layer of a run saves the run's folder."""

from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.save.run import save_run
from napari_doublemodel.ui.canvas.layer_data import KEY, LayerData, Tag


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Save the run that the layers belong to. Returns the files."""
    tags = [arguments.get("metadata", {}).get(KEY) for _, arguments, _ in layers]
    results = {id(tag.result): tag.result for tag in tags if isinstance(tag, Tag) and tag.result is not None}
    if len(results) != 1:
        raise InputError(f"The selected layers come from {len(results)} double-model runs. Select layers of one run.")
    save_run(results.popitem()[1], path)
    return [str(file) for file in sorted(Path(path).iterdir())]
