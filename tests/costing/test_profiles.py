"""Operations on profiles, compared with layer-by-layer loops."""

import numpy as np
import pytest

from ftqc.costing.profiles import (
    BASE_ROW_COUNT,
    DEMAND,
    HEADROOMS,
    MOVE,
    PATCHES,
    ResourceProfile,
    compute_peak_patches,
    overlay_profiles,
)

SEEDS = pytest.mark.parametrize("seed", range(5))


def sample_profile(rng, step_count):
    edges = np.cumsum(rng.integers(1, 4, step_count + 1)).astype(float)
    return ResourceProfile(edges, rng.choice([0.0, 0, 1, 1, 7], (BASE_ROW_COUNT, step_count)))


def expand_layers(profile):
    return profile.rows.repeat(profile.widths.astype(int), axis=1)


def simulate_shortfalls(demand, headroom):
    backlog = lead = peak_backlog = peak_lead = 0
    for excess in demand - headroom * demand.mean():
        backlog = max(0, backlog + excess)
        lead += excess
        peak_backlog, peak_lead = max(peak_backlog, backlog), max(peak_lead, lead)
    return peak_backlog, peak_lead


@SEEDS
def test_overlay_sums_patches_and_demand_and_takes_the_longest_move(seed):
    rng = np.random.default_rng(seed)
    first, second = sample_profile(rng, 9), sample_profile(rng, 5)
    parts = [(first, 0), (second, 3), (first, 4), (first, 4), (second, 60)]
    layers = np.zeros((len(parts), BASE_ROW_COUNT, 100))
    for index, (profile, shift) in enumerate(parts):
        start, end = profile.edges[[0, -1]].astype(int) + shift
        layers[index, :, start:end] = expand_layers(profile)
    expected = layers.sum(axis=0)
    expected[MOVE:DEMAND] = layers.max(axis=0)[MOVE:DEMAND]

    overlay = overlay_profiles(parts)
    start, end = overlay.edges[[0, -1]].astype(int)
    np.testing.assert_array_equal(expand_layers(overlay), expected[:, start:end])
    assert compute_peak_patches(parts) == expected[PATCHES].max()


@SEEDS
def test_shortfalls_match_a_simulated_queue(seed):
    profile = sample_profile(np.random.default_rng(seed), 60)
    demand = expand_layers(profile)[DEMAND]
    expected = [simulate_shortfalls(demand, headroom) for headroom in HEADROOMS]
    np.testing.assert_allclose(np.transpose(profile.compute_shortfalls(0)), expected, atol=1e-9)


@SEEDS
def test_each_merged_step_has_the_peak_mean_and_backlog_of_its_layers(seed):
    profile = sample_profile(np.random.default_rng(seed), 500 + seed)
    layers = expand_layers(profile)
    merged = profile.downsample_steps()
    edges = (merged.edges - merged.edges[0]).astype(int)
    assert len(edges) < 200
    assert edges[-1] == layers.shape[1]
    for column, rows in zip(merged.rows.T, np.split(layers, edges[1:-1], axis=1), strict=True):
        backlogs = [simulate_shortfalls(rows[DEMAND], headroom)[0] for headroom in HEADROOMS]
        assert column[PATCHES] == rows[PATCHES].max()
        assert column[1:BASE_ROW_COUNT] == pytest.approx(rows[1:].mean(axis=1))
        assert column[BASE_ROW_COUNT:][: len(HEADROOMS)] == pytest.approx(backlogs, abs=1e-9)
