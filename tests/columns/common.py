import ast
import re
import warnings

import numpy as np
import pandas as pd

import fastimpute as fi


def said(call, *args, **options):
    """Give a call's result, and its one warning's text or ""."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **options)
    ours = [one for one in caught if one.category is fi.DataWarning]
    assert len(ours) <= 1
    return result, str(ours[0].message) if ours else ""


def advice(message):
    """Give the option that a message says to pass."""
    name, value = re.search(r"pass (keep|missing_values)=(.*)\.$", message, re.MULTILINE).groups()
    return {name: ast.literal_eval(value)}


def blank(frame, columns, share=0.2, seed=1):
    rng = np.random.default_rng(seed)
    return frame.assign(**{k: frame[k].mask(rng.random(len(frame)) < share) for k in columns})


def error(filled, truth, gappy, column):
    gaps = gappy[column].isna().to_numpy()
    return np.sqrt(np.mean((np.asarray(filled[column]) - truth[column].to_numpy())[gaps] ** 2))


def bodies(n_rows=300):
    rng = np.random.default_rng(0)
    size = rng.normal(size=(n_rows, 1)) + rng.normal(0, 0.4, (n_rows, 3))
    return pd.DataFrame([170, 70, 90] + [9, 11, 8] * size, columns=["height", "weight", "waist"])


def sales(n_shops=150, n_each=6):
    """Takings are a shop's own level, plus a season, plus noise of 1."""
    rng = np.random.default_rng(0)
    shop = rng.permutation(np.repeat(np.arange(n_shops), n_each))
    days = rng.integers(730, size=len(shop))
    takings = rng.normal(80, 10, n_shops)[shop] + 4 * np.cos(2 * np.pi * days / 365.25)
    return pd.DataFrame(
        {
            "shop": [f"shop {k}" for k in shop],
            "day": pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D"),
            "floor": rng.uniform(100, 900, n_shops)[shop] + rng.normal(0, 0.05, len(shop)),
            "takings": takings + rng.normal(size=len(shop)),
        }
    )


def messy_frame():
    """A table from which a model learns every kind of feature."""
    frame, rng = sales(102, 3), np.random.default_rng(1)
    is_open = rng.random(len(frame)) < 0.5
    frame = frame.assign(till=frame.shop + "a", stock=rng.lognormal(0, 2, len(frame)), note=0)
    frame = frame.assign(open=is_open * 1.0, shut=1.0 - is_open, day=frame.day.astype(str))
    frame.loc[0, "takings"], frame.loc[1, "floor"] = 99999, 0
    return blank(frame.round(2), ["shop", "takings", "stock", "open", "shut"], 0.15)


def shifted_frames():
    """A table with gaps of every shape, and later rows that leave it in every way."""
    rng = np.random.default_rng(0)
    x, site = rng.uniform(0, 10, 180), np.arange(180) % 9
    frame = pd.DataFrame({"x": x, "site": [f"site {k}" for k in site]})
    frame["line"] = np.where(x < 7, 3 * x + rng.normal(0, 0.5, 180), np.nan)
    frame["level"] = np.where(site < 7, rng.normal(0, 5, 9)[site] + rng.normal(size=180), np.nan)
    frame["kind"] = np.where(site > 1, np.array(["ash", "elm"])[site % 2], None)
    frame["count"] = np.exp(0.8 * x + rng.normal(0, 0.2, 180))
    later = frame[:18].assign(x=x[:18] + 6, line=np.nan, count=np.nan)
    later.loc[:2, ["site", "level", "kind"]] = "elsewhere", np.nan, None
    return frame.round(3), later.round(3)


def clinic(n_patients=150, seed=0):
    """Four visits of each patient, with a rule of each kind, a code and a few postcodes."""
    rng, n = np.random.default_rng(seed), 4 * n_patients
    fees, drugs = (rng.gamma(3, 20, (2, n))).round(2)
    mass, is_insured = rng.normal(26, 5, n).round(1), rng.random(n) < 0.4
    low, high = np.sort(rng.normal(90, 15, (2, n)).round(), axis=0)
    has_smoked = rng.random(n) < 0.4
    return pd.DataFrame(
        {
            "patient": np.repeat([f"p{seed}-{k}" for k in range(n_patients)], 4),
            "sex": np.repeat(rng.choice(["f", "m"], n_patients), 4),
            "fees": fees,
            "drugs": drugs,
            "bill": (fees + drugs).round(2),
            "mass": mass,
            "build": np.array(["thin", "usual", "heavy"])[np.digitize(mass, [21, 29])],
            "cover": np.where(is_insured, "full", "none"),
            "paid": np.where(is_insured, 0, rng.lognormal(3, 1, n).round()),
            "low": low,
            "high": high,
            "smoked": np.where(has_smoked, "once", "never"),
            "quit": np.where(has_smoked, rng.integers(1, 30, n), 999.0),
            "postcode": rng.choice([1010.0, 1090, 4020, 8010], n),
        }
    )


def assays(n=800, names=("lead", "tin", "zinc", "iron"), seed=0):
    """Lognormal concentrations, whose logs have a variance of 1 and correlations of 0.8."""
    rng = np.random.default_rng(seed)
    logs = 0.8**0.5 * rng.normal(size=(n, 1)) + 0.2**0.5 * rng.normal(size=(n, len(names)))
    return pd.DataFrame(np.exp(logs), columns=list(names))


def below(values, limit):
    return values.mask(values < limit)
