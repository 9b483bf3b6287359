"""The window's state and its scenes, without Qt."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import PARALLEL, SMALL, scan_of

from napari_doublemodel import InputError, ScanOptions, Settings, Step, choose_alpha, load_run, save_run
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Measurement
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.ui import session as state
from napari_doublemodel.ui.canvas.scenes import scene_of
from napari_doublemodel.ui.placeholders import not_applying, steps_text, values_in_use
from napari_doublemodel.ui.session import Counterpart, Session, ShownVolume, View
from napari_doublemodel.ui.study import Study


def flat(alpha, value=None):
    return Measurement(
        Step(alpha, 0.9, 0, 0, 0, 0, 0), *np.full((3, 64, 64), alpha if value is None else value, np.float32)
    )


@pytest.fixture
def session():
    made = Session()
    made.conclude(choose_alpha(scan_of(), SMALL))
    return made


def test_it_needs_neither_qt_nor_napari():
    code = "import sys, napari_doublemodel.ui.canvas.scenes; sys.exit(bool({'qtpy', 'napari'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_search_is_followed_from_the_scan_to_the_result():
    session, scan, seen = Session(), scan_of(), []
    assert [view for view in View if session.can_show(view)] == [View.SCAN]
    with pytest.raises(InputError, match="Press Run"):
        session.require_study()
    session.listeners.append(lambda: seen.append(scene_of(session, 1.0)))
    session.begin(scan, settings := SMALL.replace(target="auto"))
    assert session.study.target is None
    session.conclude(finish(Loop().run(scan, settings), session.follow))
    assert (seen[0], {scene.view for scene in seen[1:-1]}, seen[-1].view) == (None, {View.TWINS}, View.RESULT)
    assert seen[1].cells["disagreement"].data.any()  # no pane is blank during the first solve
    assert seen[1].cells["curve"].revision.mark is not None
    assert list(seen[-2].cells) == ["main", "second", "disagreement", "curve"]
    assert (session.study.target, seen[-1].pixel) == (None, (0.75, "mm", "/mm"))


def test_the_slider_is_filled_nearest_first_unless_a_view_is_waiting(session):
    def factors():
        return [round(alpha / session.result.alpha, 3) for alpha in session.wanted_alphas()]

    assert factors() == [2, 0.5, 4, 0.25, 10, 0.1]
    session.study.add(flat(2 * session.result.alpha))
    session.change(view=View.CURTAIN, counterpart=Counterpart.LESS, factor=8)
    assert factors() == [0.125, 0.5, 4, 0.25, 10, 0.1]
    assert list(scene_of(session, 1.0).cells) == ["main"]


def test_dragging_blends_the_neighbours_and_leaves_the_result(session):
    result = session.result
    session.study.add(flat(result.alpha * 2, 1))
    session.study.add(flat(result.alpha * 8, 3))
    session.drag(result.alpha * 4)
    np.testing.assert_allclose(session.study.picture, 2, rtol=1e-5)
    session.halt()
    assert session.result is result
    np.testing.assert_array_equal(session.study.picture, result.reconstruction)


@pytest.mark.parametrize("aspect", [0.8, 1.5, 3])
def test_side_by_side_fills_the_canvas(session, aspect):
    session.change(view=View.SIDE)
    height, width = scene_of(session, aspect).size
    assert width / height == pytest.approx(aspect, rel=0.06)


def test_a_vertical_cut_has_the_voxels_aspect(session):
    volume = ShownVolume("a", np.zeros((10, 40, 40)), (2.0, 0.5, 0.5), "mm", cut=state.Cut.ALONG_X)
    session.change(volume=volume, view=View.VOLUME)
    assert scene_of(session, 1.0).size == (40, 40)


def test_the_oldest_images_are_dropped_and_their_points_kept(monkeypatch):
    monkeypatch.setattr("napari_doublemodel.ui.study.MEMORY_CAP_BYTES", 15 * 12 * 64**2)
    study = Study(scan_of(), SMALL, None)
    for alpha in range(1, 30):
        study.add(flat(alpha))
    assert (len(study.curve), list(study.measurements)) == (29, list(range(15, 30)))


def test_fields_say_what_the_file_has_and_hide_what_does_not_apply():
    raw = RawScan("a", np.zeros((9, 20)), pitch_mm=0.2)
    values = values_in_use(raw, None, None, Settings())
    assert (values["pitch_mm"], values["source_origin_mm"]) == ("0.2 (file)", "not in the file")
    assert {"row", "tilt_deg"} | {"filter"} <= not_applying(raw, ScanOptions(), Settings())
    stack = RawScan("a", np.zeros((9, 5, 20)))
    assert not_applying(stack, ScanOptions(), Settings(algorithm="fbp")) == {"dataset", "angles_dataset", "frame"}


@pytest.mark.parametrize(("views", "arc", "steps"), [(90, 180, "0:2"), (721, 360, "0:0.5"), (625, 360, "0:0.576")])
def test_even_steps(views, arc, steps):
    assert steps_text(views, arc) == steps


def test_the_automatic_choice_lies_at_the_least_held_out_error_also_when_reopened(tmp_path):
    save_run(result := choose_alpha(scan_of(), SMALL.replace(target="auto")), tmp_path / "run")
    (session := Session()).conclude(load_run(tmp_path / "run"), View.TWINS)
    scene = scene_of(session, 1.0)
    curve = scene.cells["curve"].revision
    lowest_at, _ = min(curve.second_axis.points, key=lambda point: point[1])
    assert (curve.target, curve.second_axis.label, scene.colour_bar[0]) == (None, "held-out error", "disagreement")
    assert 10**lowest_at == pytest.approx(result.alpha, rel=0.6)


@pytest.mark.parametrize("mirrored", [False, True])
def test_on_a_short_arc_the_edges_that_are_marked_are_those_that_blur(mirrored):
    geometry = replace(PARALLEL, angles_deg=np.arange(20, 80), mirrored=mirrored)
    result = choose_alpha(scan_of(geometry, [(0, 0, 0.5, 0.02)], noise=0.002), SMALL.replace(algorithm="fbp"))
    (session := Session()).conclude(result)
    first_deg, last_deg = scene_of(session, 1.0).unmeasured_deg

    def step_at(facing_deg):
        way = np.array([-np.sin(np.deg2rad(facing_deg)), np.cos(np.deg2rad(facing_deg))])
        inside, outside = (result.reconstruction[tuple(np.round(31.5 + r * way).astype(int))] for r in (14, 18))
        return inside - outside

    middle_deg = (first_deg + last_deg) / 2
    assert (last_deg - first_deg, step_at(middle_deg) < 0.5 * step_at(middle_deg + 90)) == (121, True)
    assert "shapes can be wrong" in result.message
