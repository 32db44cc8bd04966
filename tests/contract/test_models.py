"""Fitting, transforming, saving and repeating."""

import copy
import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from fastimpute import _native
from fastimpute._methods import REGISTRY
from tests.contract.traits import (
    DRAW_AT_RANDOM,
    FILL_WHILE_FITTING,
    IGNORE_OTHER_COLUMNS,
    SEARCH_ROWS,
    light,
)
from tests.tables import N, gappy, hide, low_rank, scaled_error

# Of 7 columns, these make eleven blocks of rows, five parts of a factor's sums, and four blocks of
# each column's gaps. Two parts would not do, as a + b is b + a.
ROWS_THAT_SPLIT_SUMS = 22_000


def test_any_thread_count_gives_the_same_bits(method, instruction_set, tmp_path):
    """Drawing observed values would hide a change in the last bit, so models are compared too."""
    n_rows = 4200 if method in SEARCH_ROWS | {"missforest"} else ROWS_THAT_SPLIT_SUMS
    X, method = gappy(n_rows, 7), light(method)

    def results(n_threads):
        model = fi.fit(X, method, n_threads=n_threads, seed=3)
        model.save(tmp_path / "model.npz")
        with np.load(tmp_path / "model.npz") as saved:
            return dict(saved, filled=fi.impute(X, method, n_threads=n_threads, seed=3))

    first = results(1)
    for n_threads in (5,) if instruction_set == "baseline" else (2, 5):  # which is slow
        np.testing.assert_equal(results(n_threads), first)


HARD_SHAPES = {
    "sparse rows": (fi.Gaussian(max_iter=3, tol=9), 1500, 40, 0.55),
    "condensed rows": (fi.Gaussian(), 30_000, 11, 0.3),
    "sparse rows in clusters": (fi.Mixture(2, 1, 2), 1500, 30, 0.6),
    "sums too large to hold at once": (fi.Gaussian(tol=9), 800, 1100, 0.01),
    "a large Gram matrix": (fi.SoftImpute(5, tol=0.1), 700, 230, 0.1),
    "tracked moments": (fi.IRMI(tol=0.1), 9000, 40, 0.08),
    "a tree of boxes": (fi.KNN(), 9000, 3, 0.2),
    "pairs of rows": (fi.KNN(2), 5000, 40, 0.05),
}


@pytest.mark.parametrize("name", HARD_SHAPES)
def test_any_thread_count_gives_the_same_bits_on_a_hard_shape(name):
    method, *shape = HARD_SHAPES[name]
    first, *others = (fi.impute(gappy(*shape), method, n_threads=count) for count in (1, 2, 5))
    assert_array_equal(others, [first, first])


def test_a_row_does_not_depend_on_its_company(method, instruction_set):
    if method in DRAW_AT_RANDOM:
        pytest.skip("draws at random")
    X = gappy(150, 7, 0.25)
    model = fi.fit(X[:120], method)
    together = model.transform(X[120:])
    assert_array_equal(np.vstack([model.transform(row[None]) for row in X[120:]]), together)
    assert_array_equal(model.transform(X[:119:-1])[::-1], together)


def test_columns_complete_at_fit_are_modelled(method):
    truth = low_rank(500, 10)
    new_rows = hide(truth[400:])
    model = fi.fit(truth[:400], method)
    error = scaled_error(model.transform(new_rows), truth[400:], new_rows)
    baseline = scaled_error(truth[:400].mean(axis=0), truth[400:], new_rows)
    assert error < (1.05 if method in IGNORE_OTHER_COLUMNS else 0.9) * baseline


def test_transforming_the_fitted_table_is_imputing_it(method):
    truth = low_rank(300)
    X = hide(truth)
    transformed, imputed = fi.fit(X, method).transform(X), fi.impute(X, method)
    if method in FILL_WHILE_FITTING:
        errors = scaled_error(transformed, truth, X), scaled_error(imputed, truth, X)
        assert errors[0] == pytest.approx(errors[1], rel=0.25)
    else:
        assert_allclose(transformed, imputed, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Wild cells")
def test_transform_takes_no_rows_and_empty_rows(method):
    model = fi.fit(gappy(), method)
    assert model.transform(np.empty((0, 6))).shape == (0, 6)
    assert np.isfinite(model.transform(np.full((2, 6), N))).all()
    assert np.isfinite(model.transform([[1e308, N, -1e308, N, 0, 0]])).all()


def test_a_model_does_not_follow_later_changes_to_its_table(method):
    X, new_rows = gappy(), gappy(share=0.3)[:9]
    model = fi.fit(X, method, standardize=False)
    before = model.transform(new_rows)
    X[:] = 0
    assert_array_equal(model.transform(new_rows), before)


def test_models_survive_saving_pickling_and_copying(method, tmp_path):
    X = np.c_[gappy(), np.ones(120)]
    model = fi.fit(X[:100], method, bounds="observed", seed=7)
    model.save(tmp_path / "model.npz")
    for other in (
        fi.load(tmp_path / "model.npz"),
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
    ):
        assert_array_equal(other.transform(X[100:]), model.transform(X[100:]))
        assert other.method == model.method
        assert other.diagnostics == model.diagnostics


def test_running_out_of_iterations_warns_and_still_fills(method):
    if not hasattr(REGISTRY[method], "tol"):
        pytest.skip("has no tolerance to miss")
    hurried = dataclasses.replace(REGISTRY[method], max_iter=2, tol=0)
    X = gappy()
    with pytest.warns(fi.ConvergenceWarning, match="did not converge"):
        model = fi.fit(X, hurried)
    assert not model.diagnostics.converged
    assert model.diagnostics.n_iter == len(model.diagnostics.history) >= 2
    assert np.isfinite(model.transform(X)).all()


def test_options_are_frozen_public_and_checked(method):
    options = REGISTRY[method]
    assert getattr(fi, type(options).__name__) is type(options)
    for field in dataclasses.fields(options):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(options, field.name, 1)
        for bad in ("nonsense", -1, N, [1]):
            with pytest.raises(ValueError, match=field.name):
                dataclasses.replace(options, **{field.name: bad})
        with pytest.raises(ValueError, match=f"Did you mean '{field.name}'"):
            type(options)(**{field.name + "x": 1})


def test_a_native_model_is_built_once_and_never_pickled(method, monkeypatch):
    X = gappy()
    model = fi.fit(X, method)
    size, expected = len(pickle.dumps(model._fitted.state)), model.transform(X)
    assert len(pickle.dumps(model._fitted.state)) == size
    for name in dir(_native._module):
        if name.endswith("Model"):
            monkeypatch.setattr(_native._module, name, None)
    assert_array_equal(model.transform(X), expected)


def test_threads_may_race_to_a_models_first_use(method):
    X = gappy()
    model = fi.fit(X, method)
    fresh = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(fresh.transform, [X] * 8):
            assert_array_equal(result, model.transform(X))
