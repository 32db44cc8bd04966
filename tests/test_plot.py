import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastimpute as fi
from fastimpute import plot
from fastimpute.simulate import Curve
from tests.tables import N

X = np.array([[0.5, 0, 1], [1.5, 0, 2], [N, 1, 2], [3.5, 1, N], [N, 1, 1]])
FILLED = fi.impute(X, "median")
GROUPS = {"a": [0, 2], "b": 1}


def drawn(function, *arguments, projection=None, **options):
    ax = Figure().add_subplot(projection=projection)
    assert function(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def heights(ax):
    return [bar.get_height() for bar in ax.patches]


def test_amount_missing():
    ax = drawn(plot.amount_missing, X)
    assert heights(ax) == [0.4, 0, 0.2]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "2"]
    assert heights(drawn(plot.amount_missing, X, "total", groups=GROUPS, counts=True)) == [3, 0]
    assert_allclose(heights(drawn(plot.amount_missing, X, "mean", groups=GROUPS)), [0.3, 0])
    assert sum(heights(drawn(plot.amount_missing, X, "histogram"))) == 3
    assert drawn(plot.amount_missing, X, "box", groups=GROUPS).lines


def test_columns():
    assert heights(drawn(plot.columns, X, 1)) == [2, 3]
    assert drawn(plot.columns, X, [1, 2]).images[0].get_array().tolist() == [[1, 1], [1, 1]]
    points = drawn(plot.columns, X, [0, 1]).collections[0].get_offsets()
    assert points[:, 0].tolist() == [0.5, 1.5, 3.5]
    assert 0 < np.abs(points[:, 1] - [0, 0, 1]).max() <= 0.4
    assert drawn(plot.columns, X, [0, 1, 2], projection="3d").get_zlabel() == "2"


def test_missingness():
    assert_allclose(heights(drawn(plot.missingness, X, 0, 1)), [1, 1 / 3, 0, 2 / 3])
    boxes = drawn(plot.missingness, FILLED, 0, 0, hidden=np.isnan(X))
    assert [label.get_text() for label in boxes.get_xticklabels()] == ["Observed (3)", "Hidden (2)"]
    assert len(drawn(plot.missingness, X, 0, [1, 2]).collections[1].get_offsets()) == 2
    assert_allclose(
        drawn(plot.probability_curve, Curve()).lines[0].get_ydata()[[0, -1]], [0.2, 0.8]
    )


def test_filled_values():
    truth, hidden = np.nan_to_num(X, nan=2), np.isnan(X)
    points = drawn(plot.imputed_against_true, truth, FILLED, hidden, 0).collections[0].get_offsets()
    assert points.tolist() == [[2, 1.5], [2, 1.5]]
    assert drawn(plot.imputed_against_true, truth, FILLED.round(), hidden, 2).images
    ax = drawn(plot.imputed_against_true, truth, FILLED, hidden, [0, 1, 2], projection="3d")
    assert len(ax.lines[0].get_xdata()) == 9
    assert_allclose(
        heights(drawn(plot.imputed_against_observed, X, FILLED.round(), 2)), [0.5, 0.5, 0, 1]
    )
    assert (
        len(drawn(plot.imputed_against_observed, X, FILLED, [0, 1]).collections[1].get_offsets())
        == 2
    )


def test_results():
    result = fi.compare([fi.simulate.Simulator(n) for n in (30, 60)], ["mean", "oli"], n_repeats=3)
    ax = drawn(plot.results, result, by="n_samples", part="binary")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["30", "60"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["mean", "oli"]
    assert len(drawn(plot.results, result, relative=False).patches) == 6
    with pytest.raises(ValueError, match="Did you mean 'binary'"):
        plot.results(result, part="binry")


def test_several_draws_beside_the_observed_values():
    X = fi.simulate.netlab_mixture(100, 3)
    X[:30, 0] = np.nan
    tables = fi.draw(X, 4, "gaussian")
    axes = plot.imputed_against_observed(X, tables, 0, ax=Figure().subplots())
    assert [one.get_text() for one in axes.get_legend().texts] == ["Observed (70)", "4 draws (120)"]
    assert len(axes.patches) == 2 + 4
    axes = plot.imputed_against_observed(X, tables, [0, 1], ax=Figure().subplots())
    assert len(axes.collections[1].get_offsets()) == 120


@pytest.mark.filterwarnings("ignore:Nothing was ever observed")
@pytest.mark.parametrize("is_beyond", [False, True])
def test_the_reports_figures_show_extrapolated_rows(is_beyond):
    table = fi.simulate.netlab_mixture(200, 3)
    table[np.argsort(table[:, 1])[:50] if is_beyond else slice(50), 0] = N
    report = fi.estimate_error(table, "gaussian")
    legend = [one.get_text() for one in drawn(plot.principal_plane, report, 0.5).get_legend().texts]
    assert legend[3:] == ["Extrapolated (50)"] * is_beyond
    for figure in plot.threshold_curve, plot.estimated_against_true:
        notes = [one.get_text() for one in drawn(figure, report).texts]
        assert notes == ["Says nothing of 50 extrapolated rows"] * is_beyond
