"""Each way of choosing alpha."""

import pytest
from support import SMALL, scan_of

from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.loop import Run
from napari_doublemodel.choose.records import Result
from napari_doublemodel.choose.twins import FINAL


@pytest.fixture
def run():
    scan = scan_of(noise=0.04)
    return Run(IterativeTwins(scan, SMALL), scan, SMALL, (), 0.0)


def test_a_fixed_alpha_takes_one_tight_step(run):
    result = finish(run.at_fixed_alpha(0.1))
    assert (result.status, [step.alpha for step in result.steps]) == ("fixed alpha", [0.1])
    assert result.steps[0].error <= FINAL.error


def test_steering_offers_a_result_after_each_step(run):
    events = []
    result = finish(run.to_target(0.97), events.append)
    kept = [event for event in events if isinstance(event, Result)]
    assert [len(each.steps) for each in kept] == list(range(1, len(result.steps)))
    assert {each.status for each in kept} == {"stopped"}
    assert result.ssim == pytest.approx(0.97, abs=0.002)


def test_the_automatic_way_starts_where_held_out_views_point(run):
    result = finish(run.automatically())
    assert result.steps[0].alpha == run.twins.suggestion[0]
    assert len(result.explored) >= 3
