"""The main job from an installed package: in the window, then from the command line."""

import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication

import napari_doublemodel
from napari_doublemodel import load_run, save_run

has_astra = "--without-astra" not in sys.argv
assert "site-packages" in napari_doublemodel.__file__
assert (find_spec("astra") is not None) == has_astra

viewer = napari.Viewer()
viewer.open_sample("napari-doublemodel", "walnut")
_, dock = viewer.window.add_plugin_dock_widget("napari-doublemodel", "Choose alpha")
dock.panel.header.run.click()
deadline = time.monotonic() + 300
while not dock.is_settled and time.monotonic() < deadline:
    QApplication.processEvents()
    time.sleep(0.01)
result, status = dock.session.result, dock.panel.header.status.text()
assert status.startswith("Converged"), status
assert "Reconstruction" in viewer.layers
viewer.close()

with tempfile.TemporaryDirectory() as scratch:
    save_run(result, Path(scratch, "a"))
    command = [Path(sys.executable).with_name("doublemodel"), "run", Path(scratch, "a"), "--out"]
    subprocess.run([*command, Path(scratch, "b")], check=True)
    assert load_run(Path(scratch, "b")).alpha == result.alpha
    on_astra = subprocess.run([*command, Path(scratch, "c"), "--backend", "astra", "--size", "48"], check=False)
    assert on_astra.returncode == (0 if has_astra else 2)
print(f"The installed package did the main job {'with' if has_astra else 'without'} ASTRA.")
