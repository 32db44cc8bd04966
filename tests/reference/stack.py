"""The stacks of `auto` and `boosting`, in slow and plain NumPy."""

import numpy as np
from scipy.special import softmax

SPLIT = np.dtype([("input", "u2"), ("leaf", "u1"), ("first", "u1"), ("extent", "i4")])


def column_of(parts, k):
    """Cut one column's arrays out of all the columns'."""
    return {name: items[np.r_[0, ends][k] : ends[k]] for name, (items, ends) in parts.items()}


def code_and_place(encoding, value):
    knots, places = encoding["knots"], encoding["places"]
    if np.isnan(value):
        return 0, np.nan
    if len(knots) == 0:
        return min(int(value) + 1, 255), places[int(value)]
    edges = knots[:-1] + 0.500123 * np.diff(knots)
    return 1 + np.sum(value > edges), np.interp(value, knots, places)


def scores_of(encoding, value):
    if len(encoding["knots"]):
        return np.array([value])
    scores = encoding["scores"].reshape(len(encoding["places"]), -1)
    return np.full(scores.shape[1], np.nan) if np.isnan(value) else scores[int(value)]


def conditional_mean(model, z):
    covariance = np.linalg.inv(model["precision"].reshape(len(z), len(z)))
    seen = ~np.isnan(z)
    pull = np.linalg.solve(covariance[np.ix_(seen, seen)], (z - model["mean"])[seen])
    return model["mean"] + covariance[:, seen] @ pull


def moves(split, sets, code):
    if split["extent"] >= 0:
        return (code - int(split["first"])) % 256 <= split["extent"]
    members = sets.view(np.uint8).reshape(-1, 32)[-1 - split["extent"]]
    return bool(members[code % 16 + 16 * (code // 128)] >> (code // 16 % 8) & 1)


def leaf_of(splits, sets, codes):
    leaf = 0
    for new, split in enumerate(splits, 1):
        if leaf == split["leaf"] and moves(split, sets, int(codes[split["input"]])):
            leaf = new
    return leaf


def trees_of(model, width):
    """Give each tree's splits, and its leaves' steps."""
    sizes = model["tree_sizes"]
    splits = np.split(model["splits"].view(SPLIT), sizes.cumsum())
    steps = np.split(model["leaves"].reshape(-1, width), (sizes + 1).cumsum())
    return list(zip(splits, steps, strict=True))[:-1]


def shares(row, points, parameters, excluded=None):
    """Give the row's own estimate's share, then each donor's."""
    distances = np.abs(points - row)
    kinds = np.stack(
        [1 - distances.clip(max=3), *(1 - (distances / cap).clip(max=1) for cap in (0.1, 1e-4))], -1
    )
    scores = np.nansum(kinds * parameters[:-2].reshape(-1, 3), axis=(1, 2))
    scores[np.arange(len(scores)) == excluded] = -np.inf
    return softmax(np.r_[parameters[-2], scores])


def corrected_number(weights, estimate, values, estimates, slope):
    return weights @ np.r_[estimate, values + slope * (estimate - estimates)]


def correction_loss(parameters, points, row, i, values, estimates, is_category):
    """Give the loss of donor i's own value, when errors have a variance of 1."""
    weights = shares(row, points, parameters, i)
    if is_category:
        return -np.log(weights @ np.r_[estimates[i], values == values[i]] + 0.05)
    miss = abs(
        corrected_number(weights, estimates[i], values, estimates, parameters[-1]) - values[i]
    )
    return miss**2 / 2 if miss < 3 else 3 * miss - 4.5


def stages(state, row, column):
    """Give the three estimates of a gap, from every donor: numbers, or levels' probabilities."""
    encodings = [column_of(state.encodings, k) for k in range(len(row))]
    model, own = column_of(state.models, column), encodings[column]
    n_levels = 0 if len(own["knots"]) else len(own["places"])
    width = -(-n_levels // 8) * 8 or 1
    codes, places = np.reshape(
        [code_and_place(encodings[k], row[k]) for k in model["inputs"]], (-1, 2)
    ).T

    linear = np.empty(0)
    if len(model["linear"]):
        z = np.concatenate([scores_of(encodings[k], row[k]) for k in model["linear"]])
        linear = conditional_mean(model, z)[: len(scores_of(own, 0))]
    low, high = model["ranges"].reshape(-1, 2).T
    codes = np.r_[codes, 1 + np.floor(64 * (linear - low) / (high - low)).clip(0, 63)]
    if n_levels:
        start = np.r_[1, linear] @ model["discriminant"].reshape(-1, width)
    else:
        start = np.clip([linear.sum()], *model["limits"])
    steps = [step[leaf_of(tree, model["sets"], codes)] for tree, step in trees_of(model, width)]
    boosted = start + sum(steps)
    if n_levels:
        start, boosted = softmax(start[:n_levels]), softmax(boosted[:n_levels])

    corrected = start
    if len(features := model["features"]):
        donors, parameters = model["donor_rows"], model["parameters"]
        points = state.donor_places[np.ix_(donors, model["inputs"][features])]
        weights = shares(places[features], points, parameters)
        values = state.donor_values[donors, column]
        if n_levels:
            corrected = weights[0] * start + np.bincount(values.astype(int), weights[1:], n_levels)
        else:
            within = start.clip(low, high) if np.isinf(model["limits"]).any() else start
            given = values, model["donor_estimates"], parameters[-1]
            corrected = corrected_number(weights, within[0], *given) + start - within
            for reach in model["reach"]:
                corrected = corrected.clip(boosted - reach, boosted + reach)
    each = np.array([start, boosted, corrected])
    return each if n_levels else each.clip(*model["limits"])


def split_gain(tallies, moved, ridge, least_weight):
    """Give what two sides score above their whole. A tally is a weight, then gradients."""
    sides = [tallies[moved].sum(axis=0), tallies[~moved].sum(axis=0), tallies.sum(axis=0)]
    if min(sides[0][0], sides[1][0]) < least_weight:
        return 0
    left, right, whole = (side[1:] @ side[1:] / (side[0] + ridge) for side in sides)
    return left + right - whole


def best_gain(codes, tallies, is_ordered, ridge, least_weight):
    """Try every cut of one input: with the gaps on either side, or of levels in their order."""
    if is_ordered:
        cuts = [(codes > c) | ((codes == 0) & gaps) for c in set(codes) | {0} for gaps in (0, 1)]
        return max(split_gain(tallies, cut.astype(bool), ridge, least_weight) for cut in cuts)
    ridge += 3 * least_weight
    sums = np.array([tallies[codes == c].sum(axis=0) for c in range(codes.max() + 1)])
    lead = 1 + (sums[:, 1:] ** 2 / (sums[:, :1] + ridge)).sum(axis=0).argmax()
    excess = sums[:, lead] - sums[:, 0] * sums[:, lead].sum() / sums[:, 0].sum()
    order = np.argsort(excess / (sums[:, 0] + ridge))
    order = order[sums[order, 0] >= 0.45 * least_weight]
    sides = [side for cut in range(len(order)) for side in (order[: cut + 1], order[cut + 1 :])]
    gains = (split_gain(tallies, np.isin(codes, side), ridge, least_weight) for side in sides)
    return max(gains, default=0)
