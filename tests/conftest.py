import ctypes
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)  # fmt: skip
settings.load_profile("seeded")

# numba's cache has no lock, so each worker process keeps its own.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(sys.prefix, "kernels", worker)))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # Two windows on one screen would take each other's focus, so one worker gets them all.
    for item in items:
        if item.path.parent.name == "ui":
            item.add_marker(pytest.mark.xdist_group("screen"))


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("DOUBLEMODEL_DATA", Path(__file__).parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip("the real scans are absent; point DOUBLEMODEL_DATA at them")
    return folder.absolute()


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the `doublemodel` command; returns its exit status and all that it printed."""
    from napari_doublemodel.cli.app import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["doublemodel", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            main()
        printed = capsys.readouterr()
        return leaving.value.code, printed.out + printed.err

    return run


@pytest.fixture
def distributed():
    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip("under Wine, a Dask scheduler never finishes calibrating its clock")
    return pytest.importorskip("distributed")
