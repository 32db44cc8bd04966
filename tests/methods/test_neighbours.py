import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.impute import KNNImputer

import fastimpute as fi
from fastimpute import _native
from tests.reference import factors as reference
from tests.tables import N, gappy, hide, low_rank


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    ("options", "table", "row", "expected"),
    [
        (fi.KNN(2), [[2, 10], [N, 90]], [3, N], 10),
        (fi.LocalMean(2), [[2, 10], [N, 90]], [3, N], 10),
        (fi.KNN(3, "distance"), [[5, 10], [5, 20], [6, 99]], [5, N], 15),
        (fi.KNN(1), [[1, 10], [3, 20], [1, 30], [3, 40]], [2, N], 10),
        (fi.KNN(99), [[1, 10], [3, 20]], [1, N], 15),
    ],
)
def test_donors(options, table, row, expected, standardize):
    model = fi.fit(table, options, standardize=standardize)
    assert model.transform([row])[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("options", [fi.KNN(2), fi.LocalMean(2)])
def test_the_nearest_rows_may_lack_the_column(options):
    filled = fi.impute([[0, N], [0.1, N], [0.2, N], [5, 7], [6, 9]], options)
    assert_allclose(filled[:3, 1], 8)


@pytest.mark.parametrize("weights", ["uniform", "distance"])
def test_knn_is_scikit_learns(weights):
    X = gappy(300, 9, 0.25)
    filled = fi.impute(X, fi.KNN(4, weights), standardize=False)
    assert_allclose(filled, KNNImputer(n_neighbors=4, weights=weights).fit_transform(X))


def test_fitting_a_neighbour_method_searches_only_when_asked(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_native._module, "KnnModel", None)
        model = fi.fit([[1, N], [2, N], [N, 5], [N, 7]], "knn")
    assert model.diagnostics.n_fallbacks == 4


def test_ini_is_the_papers():
    X = hide(low_rank(60, 8) + 3, 0.1)
    completed = np.where(np.isnan(X), reference.by_factors(X, reference.imls_factor, 4), X)
    expected = reference.fill_locally(X, completed, 10, reference.imls_factor)
    filled = fi.impute(X, fi.INI(tol=1e-12), standardize=False)
    assert_allclose(filled[np.isnan(X)], expected, atol=0.03)


@pytest.mark.parametrize("name", ["n-ils", "n-imls", "ini"])
def test_a_column_that_no_neighbour_observes_takes_the_global_estimate(name):
    truth = np.outer(np.r_[np.linspace(1, 2, 20), np.linspace(8, 9, 20)], [1, 2, 3])
    X = truth.copy()
    X[:20, 2] = N
    model = fi.fit(X, name, standardize=False)
    assert model.diagnostics.n_fallbacks == 20
    assert_allclose(model.transform(X), truth, atol=0.05)


@pytest.mark.filterwarnings("ignore::fastimpute.ConvergenceWarning")
@pytest.mark.parametrize("name", ["nipals", "n-ils"])
def test_where_ils_diverges_values_stay_sane_and_are_counted(name):
    X = np.array([[0, 1], [1, N], [0, 1.1], [0.01, 0.9]])
    assert np.abs(reference.ils_factor(X)).max() > 50
    model = fi.fit(X, name, standardize=False)
    assert model.diagnostics.n_fallbacks == 1
    assert abs(model.transform(X)[1, 1]) < 20


@pytest.mark.parametrize("name", ["nipals", "imls-1"])
def test_the_start_is_not_blind_to_opposed_columns(name):
    model = fi.fit([[1, -1], [2, -2], [3, -3], [4, -4]], name)
    assert model.transform([[6, N]])[0, 1] == pytest.approx(-6, abs=1e-4)


@pytest.mark.parametrize("options", [fi.ILS(2), fi.IMLS(2), fi.PPCA(2)])
def test_loadings_span_the_principal_plane(options):
    X = low_rank(300, 6)
    loadings = fi.fit(np.insert(X, 1, 5.0, axis=1), options).loadings
    assert loadings.shape == (7, 2)
    assert not loadings[1].any()
    loadings = np.delete(loadings, 1, axis=0)
    axes = np.linalg.eigh(np.corrcoef(X.T))[1][:, :-3:-1]
    assert_allclose(
        np.abs(axes.T @ loadings) / np.linalg.norm(loadings, axis=0), np.eye(2), atol=0.01
    )
    assert not hasattr(fi.fit(X, "mean"), "loadings")


def test_a_row_whose_fit_overflows_leaves_the_others_alone():
    X = gappy(200, 3, 0.2)
    model, wild = fi.fit(X, fi.LocalIMLS(n_neighbors=31)), np.r_[[[1e160, 1, np.nan]], X]
    assert_array_equal(model.transform(wild)[1:], model.transform(X))
