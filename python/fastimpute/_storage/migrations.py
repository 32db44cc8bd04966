"""Bringing an older model file up to the current format: its JSON tree, and its arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .codec import CUSTOM

# Format 1 named Python classes and their fields. Most tags are those names in lower case.
_STATES = "Constant Gaussian Mixture OLI IRMI MICE Forest PPCA"
_STATES += " Factor Local Donor Gower Attention Blend"
_METHODS = "Auto Mean Median OLI IRMI Gaussian Mixture PPCA ILS IMLS INI KNN MICE MissForest"
_TAGS_OF_FORMAT_1 = {
    **{f"{name}State": f"{name.lower()}-state" for name in _STATES.split()},
    **{name: name.lower() for name in [*_METHODS.split(), "Diagnostics", "Columns", "Schema"]},
    "Fitted": "model",
    "LocalILS": "n-ils",
    "LocalIMLS": "n-imls",
    "LocalMean": "n-mean",
    "GowerKNN": "gower-knn",
    "SoftImpute": "soft-impute",
}
# It also held some arrays as unnamed tuples.
_TUPLES_OF_FORMAT_1 = {
    ("AttentionState", "donors"): "donor_values donor_warped donor_baselines",
    ("ForestState", "forests"): "edges nodes roots",
    ("MICEState", "model"): "slopes intercepts n_observed predictions values raw_values",
}


def _from_format_1(node: Any) -> Any:
    if isinstance(node, list):
        return list(map(_from_format_1, node))
    if not isinstance(node, dict) or "class" not in node:
        return node  # its dicts held no objects
    name = node["class"]
    fields: dict[str, Any] = {}
    for key, value in dict(node["fields"]).items():
        if keys := _TUPLES_OF_FORMAT_1.get((name, key)):
            fields.update(zip(keys.split(), value, strict=True))
        elif (name, key) == ("MixtureState", "runs"):
            runs = (zip(["log_weights", "means", "precisions"], one, strict=True) for one in value)
            fields[key] = [{"tag": "mixture-run", "fields": dict(one)} for one in runs]
        else:
            fields["score_limits" if key == "reach" else key] = _from_format_1(value)
    return {"tag": _TAGS_OF_FORMAT_1.get(name, CUSTOM + name), "fields": fields}


def part(tag: str, **fields: Any) -> dict[str, Any]:
    """Make an object's node."""
    return {"tag": tag, "fields": fields}


def _stored(arrays: dict[str, Any], array: Any) -> dict[str, str]:
    arrays[name := f"migrated.{len(arrays)}"] = array
    return {"array": name}


def _from_format_2(tree: Any, arrays: dict[str, Any]) -> Any:
    """Make steps of `columns` and `features`, which counted columns as the method saw them."""
    stored = partial(_stored, arrays)

    def narrowed(node: Any) -> dict[str, str]:
        return stored(arrays[node["array"]][..., firsts])

    def renumbered(node: Any) -> Any:
        positions = stored(sources[arrays[node["fields"]["columns"]["array"]]])
        return part(node["tag"], **node["fields"] | {"columns": positions})

    model = dict(tree["fields"])
    columns = model.pop("columns")["fields"]
    features = model.pop("features", part("features"))["fields"]
    width = len(arrays[columns["fallback"]["array"]])
    schema = model.pop("schema", None) or part("schema", names=None, roles=[None] * width)
    roles = schema["fields"]["roles"]
    n_levels = np.array([len(role) if isinstance(role, list) else 0 for role in roles])
    has_codes = model["state"]["tag"] in ("cascade-state", "forest-state")
    has_codes |= model["state"]["fields"].pop("takes_codes", False) or (
        width == len(n_levels) and n_levels.max() > 2
    )
    widths = np.ones_like(n_levels) if has_codes else np.maximum(n_levels - 1, 1)
    sources, firsts = np.repeat(np.arange(len(widths)), widths), widths.cumsum() - widths

    domain = {key: narrowed(columns[key]) for key in ("lower", "upper", "whole")}
    sizes: Any = {"dict": {}}
    if (support := features.get("support")) is not None:
        support = support["fields"]
        model["observed_counts"], sizes = support["counts"], support["label_counts"]
        # The range of a category's first indicator becomes that of its codes.
        atoms = stored(arrays[support["atoms"]["array"]][firsts] * widths[:, None])
        domain["support"] = part("support", decimals=narrowed(support["decimals"]), atoms=atoms)
    fences, logs, partitions = (features.get(key) for key in ("fences", "logs", "partitions"))
    means = arrays[columns["fallback"]["array"]][firsts] * (n_levels <= 2)
    groupings = {
        "encodings": features.get("groups", []),
        "dependencies": features.get("nestings", []),
    }
    steps = [
        fences and part("outliers", fences=narrowed(fences)),
        part("domain", is_wanted=stored(np.ones(len(widths), dtype=bool)), **domain),
        partitions and part("one-hot-groups", groups=list(map(renumbered, partitions))),
        part("fallback", means=stored(means)),
        logs and renumbered(logs),
        "pairs" in schema["fields"].get("labels", {})
        and part("groupings", coded=features.get("coded_labels", []), sizes=sizes, **groupings),
        features.get("terms") and part("seasons", terms=features["terms"]),
        n_levels.any() and not has_codes and part("indicators"),
        part("scaling", **{key: columns[key] for key in ("modelled", "centre", "scale")}),
    ]
    preprocessor = part("preprocessor", schema=schema, steps=list(filter(None, steps)))
    return part("model", preprocessor=preprocessor, **model)


def _with_rules(tree: Any, arrays: dict[str, Any]) -> Any:
    """Make rules of one-hot groups and of nested groupings, where a file holds those."""
    preprocessor = tree["fields"]["preprocessor"]["fields"]
    steps = {one["tag"]: one["fields"] for one in preprocessor["steps"]}
    groups = steps.get("one-hot-groups", {}).get("groups", [])
    nestings = steps.get("groupings", {}).pop("dependencies", [])
    figures = np.zeros((4, len(preprocessor["schema"]["fields"]["roles"])))
    linear, lookups, stored = [], [], partial(_stored, arrays)
    for group in groups:
        keys = "columns", "is_flipped", "shares"
        columns, flips, shares = (arrays[group["fields"][key]["array"]] for key in keys)
        figures[1, columns], figures[2, columns] = 1, np.where(flips, 1 - shares, shares)
        terms = {"columns": stored(columns), "signs": stored(1.0 - 2 * flips)}
        linear.append(part("linear-rule", kind=1, constant=1.0 - int(flips.sum()), **terms))
    for nesting in (one["fields"] for one in nestings[::-1]):  # the last one had the last word
        codes = arrays[nesting["codes"]["array"]]
        codes = np.where(codes < 0, np.nan, codes)
        pair = {"key": nesting["inner"], "target": nesting["outer"]}
        entries = stored(np.c_[np.arange(len(codes)), codes, codes])
        lookups.append(part("lookup", kind=0, entries=entries, **pair))
    if linear or lookups:
        others = {"figures": stored(figures), "codes": {"dict": {}}, "is_full": False}
        kept = [one for one in preprocessor["steps"] if one["tag"] != "one-hot-groups"]
        kept.insert(
            list(steps).index("domain") + 1, part("rules", linear=linear, lookups=lookups, **others)
        )
        preprocessor["steps"] = kept
    return tree


# Each takes a tree of its version to the next, and may add arrays.
_MIGRATIONS: dict[int, Callable[[Any, dict[str, Any]], Any]] = {
    1: lambda tree, arrays: _from_format_1(tree),
    2: _from_format_2,
}
FORMAT_VERSION = max(_MIGRATIONS) + 1


def migrate(tree: Any, version: int, arrays: dict[str, Any]) -> Any:
    """Give the tree as the current format would hold it."""
    for older in range(version, FORMAT_VERSION):
        tree = _MIGRATIONS[older](tree, arrays)
    return _with_rules(tree, arrays) if tree["tag"] == "model" else tree
