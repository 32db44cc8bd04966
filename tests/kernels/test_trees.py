"""Trees and forests."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from tests.reference import trees as reference
from tests.tables import N, low_rank


def root_mean_square(errors):
    return np.sqrt(np.mean(np.square(errors)))


def forest_options(n_trees, n_candidates, extra, n_classes, seed):
    return _native.ForestOptions(
        n_trees=n_trees,
        n_candidates=n_candidates,
        extremely_random=extra,
        n_classes=n_classes,
        seed=seed,
    )


def forest_model(forests, n_classes):
    return _native.ForestModel(
        **forests._asdict(), n_classes=n_classes, order=np.arange(4), n_sweeps=1
    )


def labelled_table(n_rows, is_class, seed=0):
    """The first column is the target."""
    X = low_rank(n_rows, 4, seed=seed)
    if is_class:
        X[:, 0] = np.searchsorted(np.quantile(X[:, 0], [0.3, 0.7]), X[:, 0])
    return X, np.array([3 * is_class, 0, 0, 0])


@pytest.mark.parametrize("is_class", [False, True])
@pytest.mark.parametrize("extra", [False, True])
@given(n_rows=st.integers(4, 50), seed=st.integers(0, 99))
def test_every_node_of_a_tree(context, is_class, extra, n_rows, seed):
    X, n_classes = labelled_table(n_rows, is_class, seed)
    settings = forest_options(1, 3, extra, n_classes, seed)
    edges, nodes, roots = _native.grow_forests(
        _native.Table(X, context), np.empty(0), settings, context
    )
    bins = np.array([np.searchsorted(*pair) for pair in zip(edges, X.T, strict=True)]).T

    def check(place, rows):
        (split, payload), y = nodes[place], X[rows, 0]
        if split < 0:
            assert_allclose(y, payload.view(np.float32), rtol=1e-6)
            return
        left = bins[rows, split >> 12] <= split % 4096
        assert split >> 12 != 0
        assert 0 < left.sum() < len(rows)
        if not extra:
            ours = sum(reference.impurity(y[side], is_class) for side in (left, ~left))
            assert ours == pytest.approx(
                reference.least_impurity(X[rows, 1:], y, is_class), abs=1e-7
            )
        check(place + 1, rows[left])
        check(place + payload, rows[~left])

    check(roots[0], np.arange(n_rows) if extra else reference.splitmix_bootstrap(seed, 0, n_rows))


@pytest.mark.parametrize("is_class", [False, True])
@pytest.mark.parametrize("extra", [False, True])
def test_pruned_and_kept_forests_predict_alike_and_well(context, is_class, extra):
    truth, n_classes = labelled_table(6000, is_class)  # more values than bins
    X = truth.copy()
    X[:300, 0] = N
    table, settings = _native.Table(X, context), forest_options(30, 2, extra, n_classes, 0)
    pruned, _ = _native.fit_missforest(table, settings, 1, context)
    forests = _native.grow_forests(table, pruned, settings, context)
    kept = forest_model(forests, n_classes).fill(table, context)
    few = _native.Table(X[:5], context)  # whose trees are walked in step
    assert_array_equal(forest_model(forests, n_classes).fill(few, context), kept[:5])
    design = np.c_[truth[:, 1:], np.ones(6000)]
    linear = design[:300] @ np.linalg.lstsq(design, truth[:, 0], rcond=None)[0]
    bar = root_mean_square((linear.round() if is_class else linear) - truth[:300, 0])
    for values in (pruned, kept):
        errors = values - truth[:300, 0]
        assert root_mean_square(errors) < 1.2 * bar
        assert abs(errors.mean()) < 3 * bar / np.sqrt(300)  # standard errors
        assert np.isin(values, [0, 1, 2]).all() == is_class


@pytest.mark.parametrize("node", [(0, 0), (0, 10**6), (4 << 12, 2), (-2, 0)])
def test_damaged_trees_are_refused(context, node):
    X, n_classes = labelled_table(20, False)
    table = _native.Table(X, context)
    forests = _native.grow_forests(
        table, np.empty(0), forest_options(1, 1, False, n_classes, 0), context
    )
    forests.nodes[0] = node
    with pytest.raises(ValueError, match="damaged"):
        forest_model(forests, n_classes)
