"""Each rule by which a volume is planned and resumed."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import PARALLEL, cone_integrals, counts, line_integrals

from napari_doublemodel.algorithms.base import Request, Start
from napari_doublemodel.algorithms.iterative import volume_step_deg, with_norm_floor
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import load_scan
from napari_doublemodel.prepare.decide import decide
from napari_doublemodel.scan.grid import GridRequest, make_grid
from napari_doublemodel.scan.numbers import parse_numbers
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.origin import PreparationRecord
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.source.sample import Sample
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.planning import must_stage
from napari_doublemodel.volume.records import VolumeRecord
from napari_doublemodel.volume.resume import as_decided, require_same_request
from napari_doublemodel.volume.store import Store

OPTIONS = ScanOptions(angles="0:2", offset_px=0.0)
BEGUN = VolumeRecord(
    format_version=3,
    request={"regularizer": "huber", "geometry": {"n_bins": 96, "offset_px": 1.5, "columns": [4, 90]}},
    preparation=PreparationRecord(reversed=True, values="intensities", axis="found", hardening=0.2),
    left_out_views=[7, 8],
)


def decided(data, step_deg=2):
    sample = Sample()
    layout = finish(sample.lay_out(RawScan("test", data, angle_steps_deg=(0, step_deg)), OPTIONS))
    survey = finish(sample.survey(layout))
    preparation, sinogram = finish(decide(sample, layout, 1, survey, OPTIONS, GridRequest()))
    return preparation, sinogram, survey


def test_a_finer_row_elsewhere_keeps_more_views():
    dense = replace(PARALLEL, angles_deg=np.arange(720) / 4)
    smooth = line_integrals(dense, [(0, 0, 0.6, 0.02)])
    pins = line_integrals(dense, [(0.7 * np.cos(k), 0.7 * np.sin(k), 0.012, 1.0) for k in range(9)])
    steps_deg = []
    for last in (smooth, pins):
        preparation, sinogram, survey = decided(np.stack([smooth, smooth, smooth, last], 1), 0.25)
        request = Request(preparation.geometry, Settings(), range(4), False, False, None)
        start = Start(Scan(sinogram, preparation.geometry.plane), 1, survey.object_rows, preparation.read)
        steps_deg.append(finish(volume_step_deg(request, start)))
    assert steps_deg[1] < steps_deg[0]


def test_rows_are_staged_only_where_a_task_cannot_read_its_own():
    preparation, _, _ = decided(counts())
    by_rows, streaming = (SimpleNamespace(streams=each) for each in (False, True))
    in_3d = replace(preparation, options=OPTIONS.replace(mode="3d"))
    assert not must_stage(preparation, by_rows, VolumeOptions())
    assert must_stage(preparation, by_rows, VolumeOptions(scheduler="tcp://127.0.0.1:1"))
    assert must_stage(in_3d, by_rows, VolumeOptions())
    assert not must_stage(in_3d, streaming, VolumeOptions())


def test_the_floor_of_a_slabs_norm_grows_with_the_objects_width():
    prior = Prior(REGULARIZERS["tv"], True, 0.02)
    small, large = (
        with_norm_floor(prior, line_integrals(discs=[(0, 0, radius, 0.02)]), PARALLEL, make_grid(PARALLEL)).norm_floor
        for radius in (0.4, 0.8)
    )
    assert large == pytest.approx(2 * small, rel=0.02)


def test_a_resume_gets_what_was_decided_at_the_beginning():
    options = as_decided(ScanOptions(skip_views="3", hardening="auto"), BEGUN)
    assert (options.columns, options.offset_px, options.reverse, options.hardening) == ("4:90", 1.5, True, 0.2)
    assert parse_numbers(options.skip_views) == [3, 7, 8]


def test_an_option_that_an_older_volume_lacks_counts_as_its_default(tmp_path):
    require_same_request(Store(tmp_path), BEGUN, {"regularizer": "huber", "weights": "none"})
    with pytest.raises(InputError, match="these differ: regularizer, weights"):
        require_same_request(Store(tmp_path), BEGUN, {"regularizer": "tv", "weights": "counts"})


def test_a_3d_run_with_a_search_surveys_the_scan_once(rough_checks):
    class Counting:
        shape = (40, 48, 48)

        def __getitem__(self, key):
            reads.append(repr(key))
            return views[key]

    reads = []
    views = cone_integrals(noise=0.01)
    options = ScanOptions(beam="cone", pitch_mm=1, source_origin_mm=68, source_detector_mm=136, mode="3d")
    raw = RawScan("test", Counting(), angle_steps_deg=(0, 9), ordered=True)
    finish(load_scan(raw, options.replace(find_geometry=True), Settings()))
    first_view_alone = repr((slice(np.int64(0), np.int64(1)), slice(0, 48), slice(None)))
    assert reads.count(first_view_alone) == 1  # the survey
