"""The same values as scikit-learn, but for its known faults."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn.impute as theirs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.linear_model import ARDRegression, BayesianRidge, LinearRegression, Ridge
from sklearn.tree import DecisionTreeRegressor

import fastimpute.sklearn as ours
from fastimpute.sklearn._chains import NativeChain, _centres_its_deviations
from tests.tables import COMPLETE_PAPER_TABLES, N, gappy, hide, low_rank, paper_table

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def assert_same(name, X, atol=1e-8, **options):
    """Compare fit_transform and transform, in standard deviations."""
    mine, other = (getattr(package, name)(**options) for package in (ours, theirs))
    scale = np.maximum(np.nanstd(X, axis=0), 1e-6)
    new_rows = hide(X[:20], 0.2, seed=9)
    for call, table in [("fit_transform", X), ("transform", new_rows)]:
        filled, expected = (getattr(imputer, call)(table) for imputer in (mine, other))
        assert_allclose((filled - expected) / scale, 0, atol=atol)
    assert getattr(mine, "n_iter_", None) == getattr(other, "n_iter_", None)
    return mine, other


def manhattan(x, y, missing_values):
    return np.nansum(np.abs(x - y) ** 1.1) + 1e-6 * np.nansum(y)


@pytest.mark.parametrize("metric", ["nan_euclidean", manhattan])
@pytest.mark.parametrize("weights", ["uniform", "distance", None, lambda d: np.exp(-d)])
def test_knn(weights, metric):
    assert_same("KNNImputer", gappy(50), weights=weights, metric=metric, n_neighbors=3, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"imputation_order": order} for order in ("descending", "roman", "arabic", "random")),
        *({"initial_strategy": name} for name in ("median", "most_frequent", "constant")),
        {"skip_complete": True},
        {"min_value": -1, "max_value": [0, 1, 2, 3, 4, 5]},
        {"n_nearest_features": 2},
        {"tol": 0.05},
        {"estimator": BayesianRidge(alpha_init=3, lambda_1=2, max_iter=2)},
        {"estimator": Ridge(5)},
        {"estimator": Ridge(0)},
        {"estimator": LinearRegression()},
    ],
    ids=str,
)
def test_iterative_on_the_fast_path(options, instruction_set):
    X = np.c_[gappy(120, 5), low_rank(120, 6)[:, 0]]
    mine, other = assert_same("IterativeImputer", X, random_state=1, **options)
    assert isinstance(mine._chain, NativeChain)
    assert mine.n_features_with_missing_ == other.n_features_with_missing_
    for step, expected in zip(mine.imputation_sequence_, other.imputation_sequence_, strict=True):
        assert step.feat_idx == expected.feat_idx
        assert_array_equal(step.neighbor_feat_idx, expected.neighbor_feat_idx)
        assert vars(step.estimator).keys() == vars(expected.estimator).keys()
        for name, value in vars(expected.estimator).items():
            assert getattr(step.estimator, name) == pytest.approx(value, abs=1e-8), name


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": DecisionTreeRegressor(max_depth=2, random_state=0)},
        {"estimator": Ridge(fit_intercept=False)},
        {"estimator": ARDRegression(), "sample_posterior": True, "min_value": -1},
    ],
    ids=str,
)
def test_iterative_through_any_estimator(options):
    assert_same("IterativeImputer", gappy(60, 4), max_iter=3, random_state=0, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"min_value": -1, "max_value": 0.5},
        {"n_nearest_features": 2, "imputation_order": "random"},
        {"estimator": BayesianRidge(alpha_1=1), "skip_complete": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("shape", [(60, 4), (300, 24), (12, 16)])
def test_posterior_draws_are_the_same(shape, options):
    if shape[0] < shape[1] and not _centres_its_deviations():
        pytest.skip("on a wide table, this scikit-learn's own draws change with the last bit")
    X = gappy(*shape, 0.1) + 1
    assert_same("IterativeImputer", X, max_iter=2, random_state=0, sample_posterior=True, **options)


@pytest.mark.parametrize("scale", [1, 1e4, 1e-150, 1e-158])
def test_draws_beside_a_copied_column_of_any_size(scale):
    X = gappy(200, 8, 0.05) * scale
    X[:, 1] = X[:, 2]
    options = {"sample_posterior": True, "max_iter": 3, "random_state": 0}
    drawn = (one.IterativeImputer(**options).fit(X).transform(X) for one in (ours, theirs))
    assert_allclose(*drawn, atol=1e-5 * max(scale, 1e-3))


def test_many_columns_with_few_gaps_in_each_row():
    assert_same("IterativeImputer", gappy(400, 30, 0.05), max_iter=3, tol=0, min_value=-1)


BASE = low_rank(200, 5)
JITTER = np.random.default_rng(5).normal(size=200)
ILL_CONDITIONED = {
    "mixed scales": hide(BASE * [1e6, 1, 1e-3, 1e3, 1]),
    "large origin": hide(BASE + np.array([1.7e9, 0, 0, 5e4, 0])),
    "nearly collinear": np.c_[hide(BASE[:, :3]), BASE[:, 3:], BASE[:, 3] + 1e-5 * JITTER],
    "collinear": np.c_[hide(BASE[:, :3]), BASE[:, 3:], BASE[:, 3:].sum(axis=1)],
    "duplicate with gaps": hide(np.c_[BASE, BASE[:, 0]] * 1e3, 0.05),
    "constant": hide(np.c_[BASE, np.full(200, 0.1)]),
    "wide": gappy(12, 20),
    "tall and collinear": np.c_[gappy(5000, 3), np.eye(3)[np.arange(5000) % 3]],
}


@pytest.mark.filterwarnings("ignore:.*[iI]ll-conditioned")
@pytest.mark.parametrize("estimator", [None, Ridge(), LinearRegression()], ids=str)
@pytest.mark.parametrize("name", ILL_CONDITIONED)
def test_iterative_on_ill_conditioned_tables(name, estimator, instruction_set):
    X = ILL_CONDITIONED[name]
    assert_same("IterativeImputer", X, 1e-4, estimator=estimator, max_iter=3)


@pytest.mark.parametrize("name", [*COMPLETE_PAPER_TABLES, "kidney", "echocardiogram"])
def test_iterative_on_real_tables(name):
    assert_same("IterativeImputer", hide(paper_table(name), 0.2), 1e-4)


@pytest.mark.parametrize("name", ["KNNImputer", "IterativeImputer"])
@pytest.mark.parametrize("container", ["pandas", "polars"])
@pytest.mark.filterwarnings("ignore:Skipping features")
def test_frames_names_indicators_and_pickles(name, container):
    frame = pd.DataFrame(gappy(40, 4), columns=list("abcd"), index=range(40, 0, -1)).assign(b=N)
    mine, other = (
        getattr(package, name)(add_indicator=True).set_output(transform=container).fit(frame)
        for package in (ours, theirs)
    )
    filled, expected = pickle.loads(pickle.dumps(mine)).transform(frame), other.transform(frame)
    assert type(filled) is type(expected)
    assert list(filled.columns) == list(expected.columns)
    assert list(getattr(filled, "index", [])) == list(getattr(expected, "index", []))
    assert_allclose(filled.to_numpy(), expected.to_numpy(), atol=1e-8)


def test_fit_arguments_are_routed_to_the_estimator():
    class Recording(Ridge):
        def fit(self, X, y, note=None):
            self.note_ = note
            return super().fit(X, y)

    with pytest.raises(ValueError, match="enable_metadata_routing"):
        ours.IterativeImputer(Recording()).fit(gappy(), note="x")
    with config_context(enable_metadata_routing=True):
        imputer = ours.IterativeImputer(Recording().set_fit_request(note=True))
        assert imputer.fit(gappy(), note="x").imputation_sequence_[0].estimator.note_ == "x"


@pytest.mark.parametrize(
    "imputer",
    [
        ours.KNNImputer(n_neighbors=0),
        ours.KNNImputer(weights="near"),
        ours.IterativeImputer(imputation_order="up"),
        ours.IterativeImputer(Ridge(-1)),
        ours.IterativeImputer(BayesianRidge(tol=-1)),
    ],
    ids=str,
)
def test_bad_parameters_are_refused_at_fit(imputer):
    with pytest.raises(ValueError, match=r"n_neighbors|weights|order|alpha|tol"):
        imputer.fit(gappy())


def test_large_values_do_not_wipe_out_distances():
    donors = np.array([[0, 50_000], [1, 60_000], [2, 70_000]], dtype=np.float32)
    filled = ours.KNNImputer(n_neighbors=1).fit(donors).transform(np.float32([[2, N]]))
    assert (filled.dtype, filled[0, 1]) == (np.float32, 70_000)
    t = 1.7e9
    imputer = ours.KNNImputer(n_neighbors=1).fit([[t, 10], [t + 3, 20], [t + 7, 30]])
    assert imputer.transform([[t + 6, N]])[0, 1] == 30


@pytest.mark.parametrize("kind", [ours.KNNImputer, ours.IterativeImputer])
def test_kept_empty_columns_keep_later_values_and_spare_the_input(kind):
    X = np.asfortranarray([[1, N, 5], [2, N, N], [3, N, 7]])
    imputer = kind(keep_empty_features=True).fit(X)
    assert np.isnan(X[:, 1]).all()
    assert imputer.transform([[1, 42, 5], [1, N, 5]])[:, 1].tolist() == [42, 0]
    assert kind(keep_empty_features=True).fit_transform(pd.DataFrame(X)).shape == (3, 3)


def test_an_empty_row_gets_one_answer_alone_or_in_company():
    imputer = ours.IterativeImputer().fit(gappy(50, 2, 0.3))
    assert_array_equal(imputer.transform([[N, N]])[0], imputer.transform([[N, N], [1, 1]])[0])


def test_knn_fills_in_place_only_on_request():
    X = gappy()
    assert not np.shares_memory(ours.KNNImputer().fit_transform(X), X)
    assert np.isnan(X).any()
    assert ours.KNNImputer(copy=False).fit_transform(X) is X


@pytest.mark.parametrize("fill_value", [N, np.inf])
def test_a_start_that_is_no_number_is_refused(fill_value):
    options = {"initial_strategy": "constant", "keep_empty_features": True}
    with pytest.raises(ValueError, match="fill_value"):
        ours.IterativeImputer(fill_value=fill_value, **options).fit(
            [[1, N, 2], [2, N, N], [3, N, 7]]
        )


def test_donors_with_infinite_weight_share_it_all():
    imputer = ours.KNNImputer(n_neighbors=2, weights=lambda d: np.where(d == 0, np.inf, 1))
    assert imputer.fit_transform([[1, 10], [2, 20], [1, N], [3, 90]])[2, 1] == 10


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_unusual_but_valid_parameters():
    assert_same(
        "IterativeImputer", gappy(), estimator=BayesianRidge(lambda_init=0), verbose=np.False_
    )
    assert (
        ours.IterativeImputer(min_value=[None, 0]).fit_transform([[-1, 1], [-3, 3], [N, 2]])[2, 0]
        < 0
    )


@pytest.mark.parametrize("at_fit", [False, True])
def test_sample_posterior_is_read_again_at_transform(at_fit):
    X, results = gappy(), []
    for package in (ours, theirs):
        imputer = package.IterativeImputer(sample_posterior=at_fit, random_state=0).fit(X)
        results.append(imputer.set_params(sample_posterior=not at_fit).transform(X))
    assert_allclose(*results, atol=1e-7)


def test_the_warnings_are_those_of_the_installed_version():
    def categories(package):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            package.IterativeImputer(max_iter=1, tol=0).fit(gappy())
        return [one.category for one in caught if "IterativeImputer" in str(one.message)]

    assert categories(ours) == categories(theirs)
