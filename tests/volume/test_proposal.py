"""The algorithm that is proposed, for scans that are too large to hold."""

from types import SimpleNamespace

import pytest

from napari_doublemodel import ScanOptions, Settings, VolumeOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.proposal import forecasts, propose


def asked(n_views, n_columns, arc_deg=360, **settings):
    raw = RawScan("large", SimpleNamespace(shape=(n_views, n_columns, n_columns)), ordered=True, projections=True)
    lengths = {"pitch_mm": 200 / n_columns, "source_origin_mm": 200, "source_detector_mm": 800}
    return raw, ScanOptions(angles=f"0:{arc_deg / n_views}", **lengths), Settings(**settings), VolumeOptions()


@pytest.mark.parametrize(
    ("scan", "algorithm", "size"),
    [
        ((120, 128), "iterative", 128),
        ((1800, 1700), "one-pass", 1700),
        ((200, 1700), "iterative", 450),
        ((1800, 1700, 120), "iterative", 450),
    ],
)
def test_it_is_the_best_that_can_be_waited_for(scan, algorithm, size, monkeypatch):
    monkeypatch.setenv("DOUBLEMODEL_THREADS", "2")
    proposal = propose(*asked(*scan))
    assert (proposal.settings.algorithm, proposal.shape[1]) == (algorithm, size)


def test_the_largest_scan_streams_in_four_gigabytes():
    needs = forecasts(*asked(1600, 2048, size="full"))
    assert needs["fbp"].shape == (2048,) * 3
    assert needs["fbp"].seconds < needs["one-pass"].seconds < needs["iterative"].seconds / 10
    assert needs["one-pass"].memory_bytes < 4e9 < needs["iterative"].memory_bytes
