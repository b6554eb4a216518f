"""Many samples at once, for the tests and for the coverage tables."""

import math

import numpy as np
import pandas as pd
from scipy import special


def fitted(samples, *order, **options):
    """The fit of each row of `samples`, as a group of its own."""
    keys = np.repeat(np.arange(len(samples)), samples.shape[1])
    return pd.Series(samples.ravel()).kstat.groupby(keys).fit(*order, **options)


def survey(rng, size):
    """A standard normal population, in which a row's chance to be drawn rises with its value.

    The chance is proportional to 0.2 + Φ(x), and the weight is its inverse.
    """
    x = rng.normal(size=2 * math.prod(size) + 1000)
    x = x[1.2 * rng.random(len(x)) < 0.2 + special.ndtr(x)][: math.prod(size)]
    return x.reshape(size), 1 / (0.2 + special.ndtr(x))
