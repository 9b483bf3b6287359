"""Machine code is kept while all that it was built from stays the same, and no longer."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import napari_doublemodel

PROBE = """
import numpy as np
from napari_doublemodel.base.compiled import is_compiled, kernel
from napari_doublemodel.base.lanes import lane_numbers, store

@kernel
def fill(values):
    store(values, 0, lane_numbers())
"""


@pytest.mark.slow
def test_an_upgrade_of_an_imported_module_recompiles_and_the_cache_is_then_known(tmp_path):
    package = tmp_path / "napari_doublemodel"
    shutil.copytree(Path(napari_doublemodel.__file__).parent / "base", package / "base")
    (package / "__init__.py").touch()
    (package / "probe.py").write_text(PROBE)
    code = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); from napari_doublemodel import probe as p; "
        "print(p.is_compiled(p)); p.fill(x := p.np.zeros(16, 'f')); print(x[1], p.is_compiled(p))"
    )

    def run():
        return subprocess.run(
            [sys.executable, "-B", "-c", code], capture_output=True, text=True, check=True
        ).stdout.split()

    assert run() == ["False", "1.0", "True"]
    lanes = package / "base/lanes.py"
    lanes.write_text(lanes.read_text().replace("float(lane)", "2.0 * lane"))
    assert run() == ["False", "2.0", "True"]
    os.utime(package / "probe.py", (4e9, 4e9))  # a reinstall
    assert run()[1:] == ["2.0", "True"]


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["empty index", "cut code", "no folder"])
def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path, harm):
    script = "import numpy as np; from napari_doublemodel.choose.rotate import _weights; print(sum(_weights(0.5)))"
    if harm == "no folder":
        # Permissions would not stop an administrator, so every folder is refused outright.
        refuse = "def refuse(_): raise PermissionError\n"
        script = f"from numba.core import caching\n{refuse}caching._CacheLocator.ensure_cache_path = refuse\n{script}"

    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)

    run()
    for file in tmp_path.rglob("*.nbi" if harm == "empty index" else "*.nbc"):
        file.write_bytes(file.read_bytes()[: 0 if harm == "empty index" else 200])
    done = run()
    assert (float(done.stdout), done.stderr) == (pytest.approx(1), "")
