"""The search for rules, and the book that holds rows to them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from fastimpute._context import Context
from fastimpute._preprocessing.rules.shapes import BAND, CONSTANT, IMPLIED, ONCE, ORDER, TOTAL
from tests.reference import rules as reference
from tests.tables import N, hide

NUMBER, WHOLE, CATEGORY, GROUPING = 1, 2, 3, 4
NARROW, FILL, DRAW = range(3)


def search(table, roles=NUMBER):
    n, d = table.shape
    roles = np.broadcast_to(roles, d)
    return _native.find_rules(table, table[:, :0], np.arange(d), roles, np.arange(n), Context())


def totals_in(table):
    found = set()
    for kind, columns, signs, constant in search(table)[0]:
        if kind == TOTAL:
            vector = np.zeros(table.shape[1], int)
            vector[columns] = signs
            first = vector[min(columns)]
            found.add((*(vector * first).tolist(), round(constant * first, 6)))
    return found


def lookups_in(table, roles):
    return {(key, target): (kind, rows) for kind, key, target, rows in search(table, roles)[1]}


def apply(cells, estimates, linear=(), lookups=(), n_categories=0, steps=0, task=FILL, weights=1):
    cells, estimates = np.atleast_2d(cells, estimates)
    ones = np.ones(cells.shape[1])
    book = _native.RuleBook(list(linear), list(lookups), n_categories, weights * ones, True)
    limits = np.array([0 * ones, np.inf * ones, steps * ones])
    values = book.apply(
        cells, np.where(np.isnan(cells), estimates, N), limits, task, True, Context()
    )
    return np.where(np.isnan(cells), values, cells)


@pytest.mark.parametrize("seed", range(6))
def test_totals_are_those_of_a_full_search(seed):
    rng = np.random.default_rng(seed)
    table = rng.gamma(2, size=(400, 7)) + rng.gamma(2, size=(400, 1))
    table[:, 0] = table[:, 1 : 2 + seed % 4].sum(axis=1) - table[:, 6] + seed
    table = hide(table[:, rng.permutation(7)], 0.15)
    assert len(found := totals_in(table)) == 1
    assert found == reference.totals(table)


@pytest.mark.parametrize("parts", [[3, 90, 170], list(range(100, 112))], ids=["apart", "a run"])
def test_a_total_is_found_where_no_row_is_complete(parts):
    table = np.random.default_rng(0).gamma(2, size=(2000, 200))
    table[:, 112] = table[:, parts].sum(axis=1)
    [found] = totals_in(hide(table, 0.15))
    assert np.flatnonzero(found[:-1]).tolist() == sorted([*parts, 112])


def test_a_part_that_is_nearly_always_nothing_is_a_part():
    table = np.random.default_rng(0).gamma(2, size=(3000, 4))
    table[np.arange(3000) % 700 != 350, 2] = 0
    table[:, 3] = table[:, :3].sum(axis=1)
    assert totals_in(table) == {(1, 1, 1, -1, 0)}


@pytest.mark.parametrize(("n_mistyped", "is_rule"), [(0, True), (4, True), (12, False)])
def test_a_total_survives_a_few_typing_errors(n_mistyped, is_rule):
    table = np.random.default_rng(0).gamma(2, size=(1000, 3)).round(2)
    table[:, 2] = table[:, 0] + table[:, 1] + (np.arange(1000) < n_mistyped)
    assert bool(totals_in(table)) == bool(totals_in(table.astype(np.float32))) == is_rule


def test_orders_are_those_of_a_full_search_that_chance_would_break():
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.normal(size=(2, 600)), axis=0)
    table = hide(np.c_[y, x, rng.normal(size=600), x + 50, x - rng.normal(0.5, 0.1, 600)], 0.1)
    found = {tuple(columns) for kind, columns, _, _ in search(table)[0] if kind == ORDER}
    assert {(1, 0)} <= found < reference.orders(table)
    assert not any(3 in pair for pair in found)  # its range lies above the others'
    assert (4, 1) not in found  # it merely follows, a step behind


def test_lookups_hold_the_ranges_of_a_plain_count():
    rng = np.random.default_rng(0)
    patient, x = rng.integers(300, size=2000), rng.normal(size=2000)
    level = rng.integers(3, size=2000)
    columns = patient, rng.normal(size=300)[patient], x, np.digitize(x, [-1, 0.5]), level
    table = hide(np.c_[(*columns, rng.random(2000) * (level != 1))], 0.2)
    found = lookups_in(table, [WHOLE, NUMBER, NUMBER, CATEGORY, CATEGORY, NUMBER])
    kinds = {pair: kind for pair, (kind, _) in found.items()}
    assert kinds == {(0, 1): CONSTANT, (3, 2): BAND, (4, 5): IMPLIED}
    for (key, target), (kind, rows) in found.items():
        expected = reference.ranges(table[:, key], table[:, target])
        if kind == IMPLIED:
            expected[expected[:, 1] < expected[:, 2], 1:] = -np.inf, np.inf
        assert_array_equal(rows, expected)


@pytest.mark.parametrize("is_sorted", [True, False])
def test_a_column_recorded_once_is_found_among_many_groups(is_sorted):
    rng = np.random.default_rng(0)
    table = np.c_[np.arange(150_000) // 3, rng.normal(size=(150_000, 2))]
    table[np.arange(150_000) % 3 > 0, 1] = table[rng.random(150_000) < 2 / 3, 2] = N
    found = lookups_in(table if is_sorted else rng.permutation(table), [WHOLE, NUMBER, NUMBER])
    assert [(pair, kind, len(rows)) for pair, (kind, rows) in found.items()] == [
        ((0, 1), ONCE, 50_000)
    ]


@pytest.mark.parametrize(("n_rows", "is_rule"), [(20, False), (60, True)])
def test_a_level_must_be_seen_often_to_imply_a_value(n_rows, is_rule):
    level = np.arange(1000) < n_rows
    table = np.c_[level, np.random.default_rng(0).integers(2, size=1000) * ~level] * 1.0
    assert ((0, 1) in lookups_in(table, CATEGORY)) == is_rule


def test_one_subjects_many_rows_are_one_piece_of_evidence():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(40), 60)
    table = np.c_[subject, subject // 2, rng.integers(2, size=40)[subject]] * 1.0
    assert (1, 2) in lookups_in(table, [0, CATEGORY, CATEGORY])
    assert (1, 2) not in lookups_in(table, CATEGORY)


def test_two_rising_columns_are_no_bands():
    x = np.arange(400.0)
    assert not lookups_in(np.c_[x // 5, x], WHOLE).keys() - {(1, 0)}


def test_one_large_group_does_not_vouch_for_small_ones():
    key = np.r_[np.zeros(500), 1 + np.arange(60) // 2, [N] * 500]
    found = lookups_in(np.c_[key, np.r_[np.zeros(500), 1 + np.arange(30).repeat(2), [N] * 500]], 3)
    assert found[0, 1][0] == CONSTANT
    key[500:560] = 1 + np.arange(60)
    found = lookups_in(np.c_[key, np.r_[np.zeros(500), np.arange(560) % 7]], CATEGORY)
    assert found[0, 1][0] == IMPLIED


@pytest.mark.parametrize(("n_misspelt", "is_rule"), [(60, True), (150, False)])
def test_labels_are_nested_in_spite_of_some_spellings(n_misspelt, is_rule):
    inner = np.arange(1200) % 300
    table = np.c_[inner, inner // 2 + 500 * (np.arange(1200) < n_misspelt)] * 1.0
    assert ((0, 1) in lookups_in(table, GROUPING)) == is_rule


@given(st.integers(0, 2**32), st.integers(13, 300), st.integers(2, 12))
def test_independent_columns_have_no_rules(seed, n_rows, n_levels):
    rng = np.random.default_rng(seed)
    table = np.minimum(rng.geometric(rng.uniform(0.1, 0.9, 8), (n_rows, 8)), n_levels) * 1.0
    assert search(hide(table, 0.2, seed), WHOLE) == ([], [])


@given(st.integers(0, 2**32), st.integers(2, 8), st.booleans())
def test_a_total_is_shared_as_the_reference_shares_it(seed, n_parts, is_whole):
    rng = np.random.default_rng(seed)
    estimates, weights = rng.normal(5, 6, n_parts), rng.uniform(0.1, 3, n_parts)
    total = float(rng.integers(1, 60))
    rule = TOTAL, np.arange(n_parts), np.ones(n_parts), total
    [parts] = apply([N] * n_parts, estimates, [rule], steps=is_whole, weights=weights)
    assert_allclose(parts, reference.shared(estimates, weights, total, is_whole), atol=1e-6)


@given(st.integers(0, 2**32), st.sampled_from([0, 1, 0.01]))
def test_subtotals_and_their_total_hold_whatever_is_missing(seed, step):
    rng = np.random.default_rng(seed)
    parts = rng.integers(20, size=(50, 4)) * 1.0
    truth = np.c_[parts, parts[:, :2].sum(axis=1), parts[:, 2:].sum(axis=1), parts.sum(axis=1)]
    terms = [0, 1, 4], [2, 3, 5], [4, 5, 6]
    linear = [(TOTAL, one, [1, 1, -1], 0.0) for one in terms]
    filled = apply(hide(truth, 0.6, seed), rng.normal(15, 15, truth.shape), linear, steps=step)
    assert (filled >= 0).all()
    assert_allclose(filled, filled.round({0: 15, 1: 0, 0.01: 2}[step]), atol=1e-9)
    for a, b, total in terms:
        assert_allclose(filled[:, a] + filled[:, b], filled[:, total], atol=1e-8)


def test_an_order_moves_only_estimates_that_break_it():
    cells, estimates = [[N, N], [N, N], [N, 4], [9, 2]], [[1, 2], [5, 3], [7, 0], [0, 0]]
    filled = apply(cells, estimates, [(ORDER, [0, 1], [-1, 1], 0.0)])
    assert filled.tolist() == [[1, 2], [4, 4], [4, 4], [9, 2]]


def test_bands_and_their_numbers_fix_each_other():
    bands = BAND, 0, 1, np.array([[0, 10, 19], [1, 1, 9], [2, 20, 30]])
    cells, estimates = [[1, N], [N, 25], [N, N], [2, N]], [[0, 12], [0, 0], [0, 22], [0, 45]]
    filled = apply(cells, estimates, lookups=[bands], n_categories=1, steps=[1, 0])
    assert filled.tolist() == [[1, 9], [2, 25], [0, 19], [2, 45]]
    assert 9.9 < apply([1, N], [0, 12], lookups=[bands], task=NARROW)[0, 1] < 10


def test_narrowing_fixes_only_what_is_certain():
    implied = IMPLIED, 0, 1, np.array([[0, -np.inf, np.inf], [1, 0, 0]])
    filled = apply([[1, N], [0, N], [N, 7]], N, lookups=[implied], task=NARROW)
    assert_array_equal(filled, [[1, 0], [0, N], [N, 7]])


@pytest.mark.parametrize(("task", "pooled"), [(FILL, 3), (DRAW, 2)])
def test_new_groups_get_one_value(task, pooled):
    constant = CONSTANT, 0, 1, np.array([[0, 5, 5], [1, N, N]])
    cells = np.c_[[0, 1, 1, 7, 7, 8, 8, 8], [N, N, N, N, 6, 1, 2, N]]
    filled = apply(cells, np.c_[:8, 1:17:2] / [1, 1] - [0, 1], lookups=[constant], task=task)
    assert filled[:, 1].tolist() == [5, pooled, pooled, 6, 6, 1, 2, 14]


def test_a_key_is_taken_back_if_what_follows_breaks_another_rule():
    first = CONSTANT, 0, 1, np.array([[1, 10, 10], [2, 20, 20], [3, 30, 30]])
    second = CONSTANT, 1, 2, np.array([[10, 0, 0], [20, 1, 1], [30, 1, 1]])
    assert apply([N, N, 1], [1, 10, 0], lookups=[first, second]).tolist() == [[2, 20, 1]]


def test_a_key_never_seen_with_its_target_is_no_refuge():
    constant = CONSTANT, 0, 1, np.array([[1, 1, 1], [2, 4, 4], [90, N, N]])
    assert apply([N, 3], [1.7, 0], lookups=[constant]).tolist() == [[1.7, 3]]


@pytest.mark.parametrize(
    ("linear", "lookups"),
    [
        ([(TOTAL, [0, 2], [1, 1], 0.0)], []),
        ([(7, [0, 1], [1, 1], 0.0)], []),
        ([], [(BAND, 0, 2, np.zeros((1, 3)))]),
        ([], [(BAND, 0, 1, np.zeros((0, 3)))]),
    ],
)
def test_a_forged_rule_is_refused(linear, lookups):
    with pytest.raises(ValueError, match=r"range|kind|sound"):
        apply([N, N], [1, 1], linear, lookups)
