"""Trees and forests, in slow and plain NumPy."""

import numpy as np


def impurity(targets, is_class):
    values = np.eye(int(targets.max()) + 1)[targets.astype(int)] if is_class else targets
    return np.sum((values - values.mean(axis=0)) ** 2)


def least_impurity(features, targets, is_class):
    """Try every cut of every column."""
    cuts = [column <= value for column in features.T for value in np.unique(column)[:-1]]
    return min(
        impurity(targets[left], is_class) + impurity(targets[~left], is_class) for left in cuts
    )


def splitmix_bootstrap(seed, stream, n):
    """Give the rows that the kernel's random stream draws for one tree."""

    def mix(x):
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    state = mix((mix(seed) + stream) % 2**64)
    return np.array(
        [
            int((mix((state + k * 0x9E3779B97F4A7C15) % 2**64) >> 11) * 2.0**-53 * n)
            for k in range(1, n + 1)
        ]
    )
