"""The libraries that the plugin is built on."""

import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {"astra-toolbox": "astra", "scikit-image": "skimage"}


@pytest.fixture(scope="module")
def imported():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    return {name for source in sources for name in re.findall(r"^ *(?:from|import) (\w+)", source, re.MULTILINE)}


@pytest.mark.parametrize("name", ["napari", "magicgui", "qtpy", "numpy", "astra-toolbox", "scikit-image", "superqt"])
def test_it_is_declared_and_used(name, imported):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    assert name in [re.match(r"[-\w]+", each)[0] for each in declared]
    assert MODULES.get(name, name) in imported  # and ruff refuses an import that is not used
