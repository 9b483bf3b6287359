import numpy as np
import pytest
from napari.layers import Labels, Shapes
from npe2 import PluginManager, PluginManifest
from npe2.manifest.utils import import_python_name

from napari_doublemodel.ui.canvas.region import snapshot
from napari_doublemodel.ui.plugin.reader import get_reader


def test_every_command_of_the_manifest_exists():
    commands = PluginManifest.from_distribution("napari-doublemodel").contributions.commands
    assert [callable(import_python_name(command.python_name)) for command in commands] == [True] * 7


def test_naparis_own_file_types_are_left_alone(tmp_path):
    plugins = PluginManager()
    for name in ("napari-doublemodel", "napari"):
        plugins.register(name)

    def readers(name):
        return [reader.command.split(".")[0] for reader in plugins.iter_compatible_readers(str(tmp_path / name))]

    for name in ("a.tif", "a.npy", "a.npz", "a.h5", "a.csv", "a.png", ""):
        assert readers(name) == ["napari"]
    for name in ("a.MAT", "a.nxs", "a.xtekct", "walnut_.txt", "a.log", "run.json"):
        assert readers(name) == ["napari-doublemodel"]
    for count in (1, 2):
        assert plugins.get_writer("untitled", ["image"] * count)[0].command.startswith("napari.")
    (tmp_path / "notes.txt").write_text("not a scan")
    assert get_reader(str(tmp_path / "notes.txt")) is None


def test_regions_follow_their_layers_placing():
    painted = np.zeros((2, 20, 20), int)
    painted[1, 5:10, 10:15] = 3
    mask = snapshot(Labels(painted, scale=(1, 2, 2), translate=(0, 0.5, 0.5)))(64)
    assert mask.sum() == mask[10:20, 20:30].sum() == 100
    ellipse = snapshot(Shapes([np.array([[30, 20], [10, 15]])], shape_type="ellipse"))(64)
    assert ellipse.sum() == pytest.approx(np.pi * 10 * 15, rel=0.05)
    assert np.argwhere(ellipse).mean(axis=0) == pytest.approx((30, 20), abs=0.2)
