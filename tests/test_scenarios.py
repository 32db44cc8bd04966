import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastimpute as fi
from fastimpute import simulate
from fastimpute._table import Labelled
from fastimpute.simulate import (
    MAR,
    MCAR,
    MNAR,
    Beyond,
    ByGroup,
    Curve,
    Pattern,
    Scenario,
    Simulator,
)
from fastimpute.simulate._latent import TYPES, onto_sphere, precision_matrix
from tests.tables import N

NOISE = np.random.default_rng(0).uniform(size=(20_000, 6))


def only(kind, count=3, n_samples=5000, **parameters):
    counts = {f"n_{other}": count * (other == kind) for other in TYPES}
    return Simulator(n_samples, **{"latent_dim": 2, **counts, **parameters})


def test_the_precision_matrix():
    weights = np.array([[0, 0.6, 0], [0.6, 0, 0.8], [0, 0.8, 0]])
    assert_allclose(precision_matrix(weights), weights + 1.1 * np.eye(3))


@pytest.mark.parametrize(
    ("kind", "parameters", "law"),
    [
        ("gaussian", {"gaussian_mean": (3, 0), "gaussian_sd": (2, 1e-6)}, stats.norm(3, 2)),
        ("student_t", {"t_location": (-4, 0), "t_df_range": (3, 3)}, stats.t(3, -4)),
        ("sine", {"sine_offset": (1, 0), "sine_amplitude_range": (5, 5)}, stats.arcsine(-4, 10)),
    ],
)
def test_continuous_marginals(kind, parameters, law):
    for column in only(kind, **parameters).draw().T:
        assert stats.kstest(column, law.cdf).pvalue > 0.001


def test_discrete_marginals():
    for column in only("poisson", poisson_extra_rate=0).draw().T:
        shares = np.bincount(column.astype(int))[:4] / len(column)
        assert_allclose(shares, stats.poisson.pmf(range(4), 1), atol=0.02)
    assert_allclose(
        only("binary", binary_probability_range=(0.1, 0.1)).draw().mean(0), 0.1, atol=0.015
    )


def test_a_spline_zigzags_along_its_latent_column():
    simulator = only("spline", 1, latent_dim=1, n_gaussian=1, noise_sd=0, spline_knots=4)
    z, y = simulator.draw().T
    slopes = np.sign(np.diff(y[np.argsort(z)]))
    assert np.count_nonzero(np.diff(slopes)) == 4


def test_the_latent_stage_sets_the_rank():
    assert np.linalg.matrix_rank(np.cov(only("gaussian", 9, noise_sd=0).draw().T), 1e-8) == 2
    table = only("gaussian", 9, 101, noise_sd=0, n_latent_models=2, edge_probability=1).draw()
    assert table.shape == (101, 9)
    assert np.linalg.matrix_rank(np.cov(table.T), 1e-8) == 5  # two planes and their offset


def test_the_sphere_pushes_out_only_the_inner_rows():
    before = np.linalg.norm(NOISE - np.median(NOISE, axis=0), axis=1)
    pushed = onto_sphere(NOISE, 0.7, 0, np.random.default_rng(0))
    after = np.linalg.norm(pushed - np.median(NOISE, axis=0), axis=1)
    assert_allclose(after, np.maximum(before, 0.7 * before.max()))


def test_modes_shift_continuous_columns_only():
    simulator = only("gaussian", 1, n_binary=1, n_modes=2, include_mode_column=True, noise_sd=1e4)
    assert simulator.column_names == ["gaussian_0", "binary_0", "mode_0"]
    gaps = []
    for seed in range(8):
        x, flags, groups = simulator.draw(seed).T
        assert set(flags) == {0, 1}
        assert np.mean(groups == 1) == pytest.approx(0.5, abs=0.03)
        gaps.append(abs(x[groups == 1].mean() - x[groups == 2].mean()) / stats.iqr(x[groups == 1]))
    assert 1 < max(gaps) < 3.2


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ((0.2, 0.8, 0.5, 0.5), [0.2, 0.333333, 0.5, 0.666667, 0.751949, 0.8]),
        ((0.05, 0.9, 0.8, 0.3), [0.05, 0.0920312, 0.163321, 0.273215, 0.662614, 0.9]),
        ((0.95, 0.05, 0.5, 0.3), [0.95, 0.7405, 0.3, 0.130577, 0.0741233, 0.05]),
        ((1e-9, 1 - 1e-7, 0.8, 0.5), [1e-9, 6.49381e-7, 4.21519e-4, 0.214973, 0.999684, 1 - 1e-7]),
    ],
)
def test_the_curve(fields, expected):
    assert_allclose(Curve(*fields)([0, 0.25, 0.5, 0.75, 0.9, 1]), expected, rtol=5e-6)


def test_degenerate_curves():
    assert_allclose(Curve(knot_position=0)([0, 1]), [0.5, 0.8])
    assert_allclose(Curve(knot_position=1)([0, 1]), [0.2, 0.5])
    assert_allclose(Curve(0, 1)([0, 0.5, 1]), [0, 0.5, 1], atol=1e-11)


def test_the_score_of_several_drivers():
    table = Labelled.of(np.c_[np.zeros(5), [1, 2, 3, 4, 10], [10, N, 40, 20, 30], np.ones(5)])
    chances = MAR(0, [1, 2, 3])._probabilities(table, 0)
    assert_allclose(chances, [0.2, 0.399378, 0.638805, 0.428672, 0.8], rtol=5e-6)


def test_rates_and_directions():
    falling = Curve(0.9, 0.1)
    rules = MCAR([0, 1], 0.3), MCAR(1, 0.5), MAR(2, 5), MNAR(3, falling)
    hidden = Scenario(*rules).mask(NOISE)
    assert_allclose(hidden.mean(axis=0), [0.3, 0.65, 0.5, 0.5, 0, 0], atol=0.015)
    for column, driver, curve in [(2, 5, Curve()), (3, 3, falling)]:
        fifths = (NOISE[:, driver] * 5).astype(int)
        rates = np.bincount(fifths, hidden[:, column]) / np.bincount(fifths)
        assert_allclose(rates, curve(np.linspace(0.1, 0.9, 5)), atol=0.03)
    assert stats.ttest_ind(NOISE[hidden[:, 2], 2], NOISE[~hidden[:, 2], 2]).pvalue > 0.001


def test_gaps_are_never_hidden_and_two_cells_stay():
    X = NOISE[:9, :2].copy()
    X[:4, 0] = N
    hidden = MCAR([0, 1], 1).mask(X)
    assert not hidden[:4, 0].any()
    assert (~hidden & ~np.isnan(X)).sum(axis=0).tolist() == [2, 2]


def test_drawn_scenarios_and_names():
    frame = pd.DataFrame(NOISE[:50], columns=list("abcdef"))
    assert len(MCAR().draw(frame).rules) == 3
    assert [rule.columns for rule in MNAR(candidate_columns=["e"]).draw(frame).rules] == ["e"]
    rules = [rule for seed in range(20) for rule in MAR(n_columns=2).draw(frame, seed).rules]
    assert {len(rule.drivers) for rule in rules} == {1, 2, 3}
    assert not any(rule.columns in rule.drivers for rule in rules)
    assert_array_equal(MAR("b", ["a", 2]).mask(frame), MAR(1, [0, 2]).mask(NOISE[:50]))


def test_gap_patterns_are_scenarios():
    hidden = Pattern(simulate.merged_from_one, 0.1, column_share=0.5).mask(NOISE)
    assert (hidden.any(axis=0).sum(), hidden.mean()) == (3, 0.1)


def test_a_constant_score_warns():
    with pytest.warns(UserWarning, match="constant"):
        assert MNAR(0).mask(np.ones((4000, 1))).mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Simulator(latent_dim=31), "latent_dim"),
        (lambda: Simulator(t_df_range=(0, 3)), "t_df_range"),
        (lambda: Simulator(sine_frequency=(1, 2)), "4 numbers"),
        (lambda: Simulator(sphere_radius=2), "sphere_radius"),
        (lambda: Curve(1.5), "p_at_min"),
        (lambda: MAR(0, [0, 1]).mask(NOISE), "own drivers"),
        (lambda: MCAR(9).mask(NOISE), "column 9"),
        (lambda: MCAR("agee").mask(pd.DataFrame({"age": [1.0]})), "Did you mean 'age'"),
        (lambda: MCAR(n_columns=7).mask(NOISE), "n_columns"),
        (lambda: MCAR(0, n_columns=1), "not both"),
        (lambda: Scenario(), "one or more"),
    ],
)
def test_impossible_requests_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def visits():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 600))
    frame = pd.DataFrame({"a": a, "b": b, "near_a": -np.exp(a + 0.3 * c), "both": a + b})
    return frame.assign(ward=np.arange(600) % 10, patient=[f"p {k % 150}" for k in range(600)])


@pytest.mark.parametrize("low", [False, True])
def test_beyond_hides_by_the_closest_relative(low):
    frame, rule = visits(), Beyond(["a"], share=0.25, low=low)
    assert rule.draw(frame).rules == (Beyond("a", "near_a", 0.25, low),)
    assert_array_equal(rule.mask(frame)[:, 0], frame.near_a.rank(ascending=low) <= 150)


@pytest.mark.parametrize(("group", "n_hidden"), [(None, 3), ("patient", 45)])
def test_by_group_hides_whole_groups(group, n_hidden):
    frame = visits()
    hidden = pd.DataFrame(ByGroup(group=group, n_columns=4).mask(frame), columns=frame.columns)
    shares = hidden.groupby(frame[group or "ward"]).mean()
    assert shares.isin([0, 1]).all(axis=None)
    assert sorted(shares.sum()) == [0, 0, *[n_hidden] * 4]
    assert not hidden[group or "ward"].any()


def test_later_rows_are_high_in_the_most_central_column():
    frame = visits()
    assert_array_equal(simulate.later_rows(frame.assign(b=0)), frame.a.rank() > 360)
    assert_array_equal(simulate.later_rows(frame, "ward", 0.2), frame.ward > 7)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Beyond([0], driver=0), "both hidden and the driver"),
        (ByGroup([0, 1], group=1), "both hidden and the group"),
        (Beyond([0, 1]), "No column of numbers is left"),
        (ByGroup([0], group=2), "fewer than two groups"),
        (ByGroup([0, 1, 2]), "No column is left"),
    ],
)
def test_a_shift_needs_another_column(rule, message):
    with pytest.raises(ValueError, match=message):
        rule.mask(np.c_[NOISE[:50, :2], np.ones(50)])


def test_compare_takes_shifts():
    scenarios = [Beyond(["both"]), ByGroup(["both"], group="patient")]
    result = fi.compare(visits(), ["mean", "gaussian"], scenarios=scenarios, n_repeats=2)
    assert result.best == "gaussian"
