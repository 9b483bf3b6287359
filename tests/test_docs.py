import doctest
import inspect
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import PARALLEL, line_integrals

import napari_doublemodel
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.solve.regularizers import REGULARIZERS

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.slow
def test_the_example_in_python_and_the_commands_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (DOCS / "guide/python.md").read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
    assert names["volume"].warnings == ()

    np.save("disc.npy", sinogram := line_integrals(replace(PARALLEL, angles_deg=np.arange(30) * 6), noise=0.01))
    np.save("stack.npy", np.stack([sinogram] * 6, axis=1))
    text = (DOCS / "reference/commands.md").read_text(encoding="utf-8")
    commands = re.findall(r"^doublemodel (.*)", text, re.MULTILINE)
    assert [cli(*shlex.split(command))[0] for command in commands] == [0] * 10
    assert [name for name in napari_doublemodel.__all__ if f"`{name}" not in text] == []


def test_the_documented_default_targets_are_the_real_ones():
    text = (DOCS / "reference/alpha.md").read_text(encoding="utf-8")
    for name in REGULARIZERS:
        cells = re.search(rf"^\| `{name}` \|[^|]*\|(.*)\|", text, re.MULTILINE)[1].split("|")
        both = REGULARIZERS[name].targets, REGULARIZERS[name].one_pass_targets
        both = both[:1] if REGULARIZERS[name].is_one_material else both  # one pass refuses it
        expected = [targets[each] for targets in both for each in SIMILARITIES]
        assert [float(cell) for cell in cells if cell.strip()] == expected


@pytest.mark.parametrize("name", napari_doublemodel.__all__)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = inspect.getdoc(getattr(napari_doublemodel, name))
    assert ">>>" in own
    test = doctest.DocTestParser().get_doctest(f"{napari_doublemodel.__doc__}\n{own}", {}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0
