"""What goes in comes out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from tests.tables import N, gappy


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    copy = np.zeros(X.nbytes + 1, dtype=np.uint8)[1:].view(np.float64).reshape(X.shape)
    copy[:] = X
    return copy


LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "big-endian": lambda X: X.astype(">f8"),
    "masked": lambda X: np.ma.array(np.nan_to_num(X, nan=np.inf), mask=np.isnan(X)),
    "masked rows": lambda X: list(np.ma.array(np.nan_to_num(X), mask=np.isnan(X))),
    "list": lambda X: X.tolist(),
    "list with None": lambda X: np.where(np.isnan(X), None, X).tolist(),
    "objects": lambda X: np.where(np.isnan(X), None, X),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_bits(method, layout):
    X = gappy(60, 5)
    assert_array_equal(np.asarray(fi.impute(LAYOUTS[layout](X), method)), fi.impute(X, method))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.longdouble])
def test_dtype_and_observed_cells_are_kept_and_the_input_is_untouched(method, dtype):
    X = gappy().astype(dtype)
    X[0, 0] = -0.0
    before = X.tobytes()
    filled = fi.impute(X, method)
    assert X.tobytes() == before
    assert not np.shares_memory(filled, X)
    assert (type(filled), filled.dtype, filled.shape) == (np.ndarray, X.dtype, X.shape)
    assert np.isfinite(filled).all()
    assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])
    assert np.signbit(filled[0, 0])


def test_masked_integers_stay_masked_integers(method):
    X = gappy() * 10
    masked = np.ma.array(np.nan_to_num(X).astype(np.int64), mask=np.isnan(X), fill_value=-7)
    masked[0, 0] = 2**53 + 1
    filled = fi.impute(masked[:, 1:], method)
    assert (type(filled), filled.dtype, filled.fill_value) == (np.ma.MaskedArray, np.int64, -7)
    assert not filled.mask.any()
    assert masked.mask.any()
    assert_allclose(filled, fi.impute(np.trunc(X[:, 1:]), method), atol=0.5)
    assert fi.impute(masked, "median")[0, 0] == 2**53 + 1


def test_an_empty_column_stays_in_place_with_a_warning(method):
    X = gappy()
    with pytest.warns(UserWarning, match="column 2:") as caught:
        filled = fi.impute(np.insert(X, 2, N, axis=1), method)
    assert caught[0].filename == __file__
    assert np.isnan(filled[:, 2]).all()
    assert_array_equal(np.delete(filled, 2, axis=1), fi.impute(X, method))


def test_bad_tables_are_refused_by_column_or_shape(method):
    X = gappy()
    model = fi.fit(X, method)
    X[4, 3] = -np.inf
    for call in (lambda table: fi.impute(table, method), model.transform):
        with pytest.raises(ValueError, match="Column 3 holds infinity in row 4"):
            call(X)
        with pytest.raises(ValueError, match=r"shape \(6,\)"):
            call(X[0])
        with pytest.raises(ValueError, match=r"shape \(1, 120, 6\)"):
            call(X[None])
    with pytest.raises(ValueError, match=r"shape \(120, 2\).*6 columns"):
        model.transform(X[:, :2])
