"""Each rule by which a given geometry is checked, on exact projections."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import shift
from support import FAN, line_integrals

from napari_doublemodel.base.jobs import finish
from napari_doublemodel.calibrate import check
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.pose import pose_of
from napari_doublemodel.calibrate.refine import helps
from napari_doublemodel.calibrate.simplest import Tolerance, is_slight, put_all_back, put_one_back

SINOGRAM = line_integrals(FAN, noise=0.01).astype(np.float32)
FIT = CoarseFit(SINOGRAM)
RIGHT = pose_of(FAN)
STRICT = Tolerance(is_worse=helps, accepts_slight=False)
JUMPS_PX = np.random.default_rng(0).normal(0, 1.5, 90)
JUMPED = np.array([shift(view, by) for view, by in zip(SINOGRAM, JUMPS_PX, strict=True)])


def with_axis_moved(by):
    return replace(RIGHT, axis_column=RIGHT.axis_column + by)


def test_a_slight_change_moves_the_views_by_a_small_part_of_a_pixel():
    assert is_slight(FIT, RIGHT, "axis_column", RIGHT.axis_column + 0.1)
    assert not is_slight(FIT, RIGHT, "axis_column", RIGHT.axis_column + 1)


def test_values_are_put_back_only_where_they_fit_as_well():
    best = FIT.solve(with_axis_moved(0.03))
    right = put_all_back(FIT, best, {"axis_column": RIGHT.axis_column}, best.misfit, STRICT)
    assert right.pose.axis_column == RIGHT.axis_column
    assert put_all_back(FIT, best, {"axis_column": RIGHT.axis_column + 2}, best.misfit, STRICT) is None


def test_a_slight_value_is_put_back_whatever_it_costs():
    best = FIT.solve(RIGHT)
    values = {"axis_column": RIGHT.axis_column + 0.2}
    assert put_all_back(FIT, best, values, 0, Tolerance(lambda *_: True, accepts_slight=True))
    assert not put_all_back(FIT, best, values, 0, Tolerance(lambda *_: True, accepts_slight=False))


def test_free_values_may_make_up_for_one_that_is_put_back():
    start = FIT.solve(replace(with_axis_moved(1), angle_scale=1.001))
    least = FIT.solve(RIGHT).misfit
    assert finish(put_one_back(FIT, start, "angle_scale", 1.0, [], least, STRICT)) is None
    helped = finish(put_one_back(FIT, start, "angle_scale", 1.0, ["axis_column"], least, STRICT))
    assert helped.pose.angle_scale == 1
    assert helped.pose.axis_column == pytest.approx(RIGHT.axis_column, abs=0.1)


def test_jumps_are_taken_up_only_where_the_views_jump():
    start = FIT.solve(RIGHT)
    assert check.with_jumps(FIT, SINOGRAM, start) is start
    fit = CoarseFit(JUMPED)
    found = check.with_jumps(fit, JUMPED, fit.solve(RIGHT)).pose.shifts[:, 1]
    assert np.corrcoef(found, JUMPS_PX)[0, 1] > 0.9


@pytest.mark.parametrize("given", [RIGHT, RIGHT.reversed()])
def test_the_direction_that_fits_is_taken(given):
    assert check.with_other_direction(FIT, FIT.solve(given)).pose.inverse_distance == RIGHT.inverse_distance


def test_only_the_right_geometry_leaves_noise_alone():
    noisy = CoarseFit(line_integrals(FAN, noise=0.05))
    assert check.is_noise_alone(noisy, noisy.solve(RIGHT))
    assert not check.is_noise_alone(noisy, noisy.solve(with_axis_moved(2)))


def test_another_arc_is_found_where_half_the_step_was_given():
    start = FIT.solve(replace(RIGHT, angles_deg=RIGHT.angles_deg / 2))
    assert finish(check.with_other_arc(FIT, SINOGRAM, start, 89)).pose.angle_scale == pytest.approx(2)


def test_shifts_help_only_views_that_are_out_of_line():
    shifted = replace(RIGHT, shifts=np.column_stack([np.zeros(90), JUMPS_PX]))
    fit = CoarseFit(JUMPED)
    assert check.shifts_help(fit, fit.solve(RIGHT), fit.solve(shifted))
    assert not check.shifts_help(FIT, FIT.solve(RIGHT), FIT.solve(shifted))


def test_the_given_value_is_preferred_and_then_the_usual_mistakes():
    fan = RIGHT.inverse_distance
    assert check.preferred_values(RIGHT, "inverse_distance", 89, RIGHT, 0.1) == [fan, -fan, 0]
    near_a_half_turn = replace(RIGHT, angle_scale=0.501)
    assert check.preferred_values(RIGHT, "angle_scale", 89, near_a_half_turn, 0.001)[:2] == [1, pytest.approx(0.5)]


def test_a_change_is_not_blamed_for_a_sample_that_changed():
    assert not check.only_eases_another_cause(FIT, FIT.solve(with_axis_moved(2)), FIT.solve(RIGHT))
    fit = CoarseFit(np.vstack([SINOGRAM[:45], 0.6 * line_integrals(FAN, [(0.03, -0.02, 0.8, 0.02)])[45:]]))
    assert check.only_eases_another_cause(fit, fit.solve(RIGHT), fit.solve(with_axis_moved(0.5)))
