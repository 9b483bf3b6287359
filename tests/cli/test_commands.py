import json
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
import tifffile
from support import FAN, distance, line_integrals, truth

from napari_doublemodel.choose.settings import SIMILARITY_LABELS
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.solve.regularizers import REGULARIZERS

FLAGS = ("--beam", "fan", "--source-origin", 80, "--source-detector", 160, "--pitch", 1, "--angles", "0:4")


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("[bold]scan.npy", line_integrals(FAN, noise=0.03))
    return "[bold]scan.npy"


def record(tmp_path, name):
    return json.loads((tmp_path / name).read_text())


def test_run_writes_the_contract_and_repeats_from_it(cli, scan, tmp_path):
    status, printed = cli("run", scan, *FLAGS, "--size", 64, "--offset", -0.1, "--out", "a", "--figure", "a.png")
    run = record(tmp_path, "a/run.json")
    assert (status, run["status"], run["format_version"], run["warnings"]) == (0, "converged", 1, [])
    assert (run["geometry"]["offset_px"], run["alpha"], run["ssim"]) == (
        -0.1,
        run["steps"][-1]["alpha"],
        run["steps"][-1]["ssim"],
    )
    assert run["seconds"] > 0
    assert "[bold]scan" in printed
    assert "numba" in printed
    assert distance(tifffile.imread("a/reconstruction.tif"), truth()) < 0.12
    assert (tmp_path / "a.png").stat().st_size > 10_000
    (tmp_path / scan).unlink()
    assert cli("run", "a/run.json", "--out", "b")[0] == 0
    np.testing.assert_array_equal(tifffile.imread("b/reconstruction.tif"), tifffile.imread("a/reconstruction.tif"))
    assert cli("run", "a", "--out", "b", "--target", 0.97)[0] == 2
    assert cli("run", "a", "--out", "b", "--target", 0.97, "--overwrite")[0] == 0
    assert record(tmp_path, "b/run.json")["alpha"] > run["alpha"]


def test_a_missed_target_still_writes_the_best_result(cli, scan, tmp_path):
    assert cli("run", scan, *FLAGS, "--size", 48, "--target", 0.9999, "--out", "a")[0] == 3
    assert record(tmp_path, "a/run.json")["status"] == "target unreachable"
    assert distance(tifffile.imread("a/reconstruction.tif"), truth(48)) < 0.2


def test_compare(cli, scan, tmp_path):
    status, printed = cli("compare", scan, *FLAGS, "--size", 48, "--target", "auto", "--out", "a")
    methods = record(tmp_path, "a/compare.json")["methods"]
    assert (status, list(methods)) == (0, ["controller", "l-curve", "discrepancy", "held-out"])
    assert all(f"{method['alpha']:.3g}" in printed for method in methods.values())
    assert "estimated" in printed


def test_info_shows_guesses_and_keeps_a_geometry(cli, scan):
    assert "no angles" in cli("info", scan)[1]
    first = cli("info", scan, *FLAGS, "--save-geometry", "g.json")
    assert "taken to be line integrals" in first[1]
    assert "Fan beam, 90 views over 360°" in first[1]
    assert cli("info", scan, "--geometry", "g.json") == first


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--target", "high"), "--target"),
        (("--theta", 90), "multiple of 90"),
        (("--size", 3), "--size"),
        (("--views", 500), "500 cannot be kept"),
        (("--angles", "0;4"), "FIRST:STEP"),
        (("--backend", "gpu"), "numba, astra"),
        (("--figure", "a.gif"), ".png or .pdf"),
        (("--out", "[bold]scan.npy/a"), "not a folder"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(cli, scan, tmp_path, flags, words):
    status, printed = cli("run", scan, *FLAGS, "--out", "a", *flags)
    assert (status, printed.strip().count("\n")) == (2, 0)
    assert words in printed
    assert [path.name for path in tmp_path.iterdir()] == [scan]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import napari_doublemodel.ui.plugin.reader", "numpy numba napari"),
        ("from napari_doublemodel import *; import napari_doublemodel.cli.app", "napari qtpy PyQt6 PySide6"),
    ],
)
def test_imports_stay_light(code, absent):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not set(absent.split()) & set(loaded.split())


def test_help_is_in_groups_and_loads_nothing_heavy(cli):
    code = "import sys; from napari_doublemodel.cli.app import main\ntry: main()\nfinally: print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code, "volume", "--help"], text=True)
    assert printed.index("Geometry:") < printed.index("  --pitch") < printed.index("Imperfect scans:")
    assert not {"numpy", "numba", "scipy"} & set(printed.splitlines()[-1].split())
    assert cli("--version") == (0, f"napari-doublemodel {version('napari-doublemodel')}\n")


def test_every_choice_that_settings_offer_exists():
    assert list(SIMILARITY_LABELS) == list(SIMILARITIES)
    assert all(set(each.targets) == set(each.least) == set(SIMILARITIES) for each in REGULARIZERS.values())
