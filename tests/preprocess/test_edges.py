"""Each rule by which the edges of a sinogram are taken for air, or not."""

from dataclasses import replace

import numpy as np
import pytest
from support import PARALLEL, line_integrals

from napari_doublemodel.preprocess import edges

GEOMETRY = replace(PARALLEL, n_bins=300)
RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(0, 0.002, GEOMETRY.shape)
FLICKER = RANDOM.normal(0, 0.05, 90)


def measured(discs, air=0.0):
    values = (line_integrals(GEOMETRY, discs) + NOISE + air).astype(np.float32)
    scales = edges.measure_scales(values)
    return values, edges.read_edges(values, scales), scales


def test_an_edge_is_free_up_to_where_the_object_begins():
    values, _, scales = measured([(0, 0, 0.6, 0.01)])
    values[:, 3:50] += 0.5
    assert edges.free_widths(values, scales).tolist() == [3, scales.edge_width]


def test_the_edges_read_each_views_own_level():
    _, read, _ = measured([(0, 0, 0.6, 0.01)], FLICKER[:, None])
    np.testing.assert_allclose(read.levels, FLICKER, atol=0.003)


def test_views_in_which_the_object_covers_the_edges_are_not_flat():
    values, read, scales = measured([(0, 0, 0.5, 0.01), (0.8, 0, 0.4, 0.01), (-0.8, 0, 0.4, 0.01)])
    flat = edges.views_with_flat_edges(values, read, scales)
    assert flat.size >= 2
    assert np.abs(values[flat][:, [0, -1]]).max() < 0.01
    assert values[0, 0] > 0.1


def test_a_narrow_gap_in_a_few_views_is_chance():
    values, read, scales = measured([(0, 0, 0.6, 0.01)])
    assert not edges.is_chance_gap(values, read, scales, n_flat=20)
    values[:, 2 * scales.edge_width : -2 * scales.edge_width] += 0.3
    assert edges.is_chance_gap(values, read, scales, n_flat=20)
    assert not edges.is_chance_gap(values, read, scales, n_flat=90)


def test_an_edge_that_is_darker_than_a_hole_is_not_air():
    values, read, scales = measured([(0, 0, 0.6, 0.01)])
    assert not edges.is_darker_than_inside(values, read.levels, scales)
    values[:, 60:80] = -0.5
    assert edges.is_darker_than_inside(values, read.levels, scales)


def test_a_loose_part_darkens_the_edge_alone_and_a_flicker_the_whole_view():
    views = np.arange(90)
    noise = NOISE[:, 0]
    passing = 0.1 * (views % 9 == 4)
    assert edges.without_loose_parts(views, FLICKER + noise, 1 + FLICKER, 0.002).size == 90
    kept = edges.without_loose_parts(views, passing + noise, np.ones(90), 0.002)
    assert kept.size > 45
    assert not passing[kept].any()


def test_levels_keep_a_flicker_and_lose_their_noise():
    assert edges.denoised_levels(NOISE[:, 0], 0.002**2).std() < 0.001
    assert edges.denoised_levels(FLICKER + NOISE[:, 0], 0.002**2) == pytest.approx(FLICKER, abs=0.008)
