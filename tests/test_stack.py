"""The libraries that the plugin is built on."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {"astra-toolbox": "astra", "scikit-image": "skimage"}


@pytest.mark.parametrize("name", ["napari", "magicgui", "qtpy", "numpy", "astra-toolbox", "scikit-image", "superqt"])
def test_it_is_declared_and_used(name):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    assert name in [re.match(r"[-\w]+", each)[0] for each in declared]
    imported = set()
    for source in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
    assert MODULES.get(name, name) in imported  # and ruff refuses an import that is not used
