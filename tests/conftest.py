import ctypes
import gc
import os
import pickle
import sys
from pathlib import Path

# Each worker process has one core, so these libraries' own threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LP_NUM_THREADS", "0")
os.environ["PYTEST_QT_API"] = os.environ.setdefault("QT_API", "pyqt6")
os.environ["NAPARI_CONFIG"] = ""  # napari then neither reads nor writes the developer's own settings

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=30)
settings.load_profile("seeded")

# numba's cache has no lock, so each worker process keeps its own.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(sys.prefix, "kernels", worker)))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        # Two windows on one screen would take each other's focus, so one worker gets them all.
        if item.path.parent.name == "ui":
            item.add_marker(pytest.mark.xdist_group("screen"))
        if item.path.parent.name == "released" or {"data", "distributed"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # napari's fixture collects garbage again and again, and need not look through every module each time


@pytest.fixture
def tmp_path(tmp_path_factory):
    """Not named after the test: a folder with "flats" in its name would give its neighbours their flats."""
    return tmp_path_factory.mktemp("case")


@pytest.fixture(autouse=True)
def own_data_folder(tmp_path_factory, monkeypatch):
    """Arrays in options are kept there."""
    monkeypatch.setattr("platformdirs.user_data_path", lambda *_: tmp_path_factory.getbasetemp() / "data")


@pytest.fixture(scope="session")
def answers():
    return {}


@pytest.fixture(autouse=True)
def shared_calibration(answers, monkeypatch):
    """Many tests open the same scan. Its axis and the check of its geometry take longest, so each is made once."""
    from napari_doublemodel.calibrate import axis, check, coarse_fit, detector_pose

    check_geometry = check.check_geometry
    by_opposite_rays = axis._by_opposite_rays

    def check_once(data, *arguments, **more):
        key = pickle.dumps((data, arguments, more, coarse_fit._WHOLE_VIEWS_SIZE))
        if key not in answers:
            answers[key] = yield from check_geometry(data.copy(), *arguments, **more)
        return answers[key]

    def axis_once(*arguments):
        key = pickle.dumps(arguments)
        if key not in answers:
            answers[key] = by_opposite_rays(*arguments)
        return answers[key]

    monkeypatch.setattr(check, "check_geometry", check_once)
    monkeypatch.setattr(detector_pose, "check_geometry", check_once)
    monkeypatch.setattr(axis, "_by_opposite_rays", axis_once)


@pytest.fixture
def rough_checks(monkeypatch):
    """A smaller coarse fit in 3D, for tests that are about something else."""
    monkeypatch.setattr("napari_doublemodel.calibrate.coarse_fit._WHOLE_VIEWS_SIZE", (20, 20))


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
