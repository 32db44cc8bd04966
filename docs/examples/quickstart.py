"""Fill a frame of numbers and a category, and compare the result with the truth."""

import numpy as np
import pandas as pd

import fastimpute as fi

rng = np.random.default_rng(0)
species = rng.choice(["oak", "pine", "birch"], 2000)
age = rng.gamma(4, 12, 2000)
tallest = np.select([species == "oak", species == "pine"], [28, 40], 18)
truth = pd.DataFrame(
    {
        "species": pd.Categorical(species),
        "age": age.round(),
        "height": (tallest * (1 - np.exp(-age / 30)) * rng.normal(1, 0.05, 2000)).round(1),
        "girth": (age * np.where(species == "oak", 2.5, 1.6) * rng.normal(1, 0.1, 2000)).round(),
    }
)
frame = truth.mask(rng.random(truth.shape) < 0.1)

rows = frame.index[frame.isna().any(axis=1)][:4]
print(frame.loc[rows], fi.impute(frame).loc[rows].round(1), sep="\n\n", end="\n\n")

for method in ["mean", "gaussian", "auto"]:
    filled = fi.impute(frame, method)
    error = (filled.height - truth.height)[frame.height.isna()].pow(2).mean() ** 0.5
    right = (filled.species == truth.species)[frame.species.isna()].mean()
    print(f"{method:<9} height RMSE {error:.2f}   species {right:.0%} right")
