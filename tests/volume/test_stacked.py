"""Stacked scans and `join`, against the true volume."""

import json
from functools import partial

import numpy as np
import pytest
from stacks import STEP_PX, VOXEL_MM, even_rod, rod, write_stack
from support import cone_truth, distance

from napari_doublemodel import InputError, ScanOptions, Settings, measure, open_scan, reconstruct_volume
from napari_doublemodel.volume.store import Store

pytestmark = pytest.mark.usefixtures("rough_checks")
GIVEN = ScanOptions(tilt_deg=0, reverse=False)


def shifts_px(store):
    joined = store.record().joined
    return (np.array(joined.origins_mm) - joined.origins_mm[joined.anchor]) / VOXEL_MM


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "way"),
    [
        (Settings(algorithm="fbp"), -1),
        (Settings(algorithm="one-pass", target="auto"), 1),
        (Settings(alpha=0.002), 1),
    ],
)
def test_the_parts_are_found_in_their_true_places_and_leave_no_seam(tmp_path, settings, way):
    folder = write_stack(tmp_path / "rod", way=way, wrong_px=2, sideways_px=1.3)
    done = reconstruct_volume(folder / "rod.log", tmp_path / "rod.zarr", GIVEN, settings)
    assert "overlap" not in str(done.warnings)
    store = Store(done.path)
    expected = [(-way * STEP_PX, 0, 0), (0, 0, 0), (way * STEP_PX, 0, -1.3)]
    np.testing.assert_allclose(shifts_px(store), expected, atol=0.15)
    volume, truth = store.array()[:], cone_truth(40, 76, rod())
    assert volume.shape == truth.shape
    overlaps, middles = [26, 27, 28, 29, 46, 47, 48, 49], [16, 17, 18, 37, 38, 57, 58, 59]
    assert distance(volume[overlaps], truth[overlaps]) < 1.25 * distance(volume[middles], truth[middles]) < 0.2
    parts = [Store(store.work / name).record() for name in store.record().joined.parts]
    assert len({part.alpha for part in parts}) == 1
    assert [part.request["geometry"]["offset_px"] for part in parts] == pytest.approx([0, 0.6, 1.2], abs=0.15)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rod", "rod.zarr"]


@pytest.mark.slow
def test_it_resumes_refuses_other_settings_and_is_measured_and_join_gives_the_same(cli, tmp_path):
    folder, settings = write_stack(tmp_path / "rod"), Settings(algorithm="fbp")
    for stop_at in ("Part 3", "Joining"):

        def stop(text, _, stop_at=stop_at):
            if text.startswith(stop_at):
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            reconstruct_volume(folder, tmp_path / "a.zarr", GIVEN, settings, on_progress=stop)
    done = reconstruct_volume(folder, tmp_path / "a.zarr", GIVEN, settings)
    assert "were there already" in done.message
    with pytest.raises(InputError, match="other settings"):
        reconstruct_volume(folder, tmp_path / "a.zarr", GIVEN, settings.replace(filter="hann"))
    found = measure(done, threshold=0.004)
    assert ("twins" in found["sources_points"], "joined from 3" in found["methods"]) == (True, True)

    parts = [done.path / f"doublemodel/parts/{number}.zarr" for number in (2, 0, 1)]
    status, text = cli("join", *parts, "--out", tmp_path / "b.zarr")
    assert (status, "joined from 3 parts" in text) == (0, True), text
    assert distance(Store(tmp_path / "b.zarr").array()[:], Store(done.path).array()[:]) < 0.01
    assert json.loads((tmp_path / "b.zarr/.zattrs").read_text())["doublemodel"]["format_version"] == 6
    for wrong, words in (
        (parts[:2], "between them is missing"),
        ([parts[0]] * 2, "two or more"),
        ([folder, parts[0]], "not a volume"),
    ):
        status, text = cli("join", *wrong, "--out", tmp_path / "c.zarr")
        assert (status, words in text, (tmp_path / "c.zarr").exists()) == (2, True, False), text


@pytest.mark.parametrize("way", [1, -1])
def test_a_part_s_own_log_gives_that_part_in_its_place(tmp_path, way):
    folder = write_stack(tmp_path / "rod", way=way)
    scan = open_scan(folder / "rod~02.log", GIVEN.replace(row=0, offset_px=1.2, tilt_deg=None))
    assert scan.origin["preparation"]["z_mm"] == pytest.approx((1 + way) * STEP_PX * VOXEL_MM)
    (folder / "rod~01.log").unlink()
    with pytest.raises(InputError, match="log of rod~01 is missing"):
        open_scan(folder)


@pytest.mark.slow
def test_a_part_of_another_sample_is_refused_though_it_has_the_same_outline(tmp_path):
    folder = write_stack(tmp_path / "rod", last_seed=7, sample=even_rod)
    with pytest.raises(InputError, match="rod~01 and rod~02 do not match"):
        reconstruct_volume(folder, tmp_path / "a.zarr", GIVEN, Settings(algorithm="fbp"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stack", "words"),
    [({"last_seed": 7}, "rod~01 and rod~02 clearly differ"), ({"sample": partial(even_rod, n_pores=0)}, "no detail")],
)
def test_an_overlap_that_has_changed_or_has_no_detail_is_warned_of(tmp_path, stack, words):
    folder = write_stack(tmp_path / "rod", **stack)
    assert words in str(reconstruct_volume(folder, tmp_path / "a.zarr", GIVEN, Settings(algorithm="fbp")).warnings)
