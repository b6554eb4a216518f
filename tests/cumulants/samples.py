"""Seeded data of the kinds that break floating-point moments."""

import numpy as np

KINDS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(size=n),
    "heavy": lambda rng, n: rng.standard_cauchy(size=n),
    "far": lambda rng, n: 1e13 + rng.normal(size=n),
    "tiny": lambda rng, n: 1e-35 * (5 + rng.normal(size=n)),
    "huge": lambda rng, n: 1e30 * (5 + rng.normal(size=n)),
    "ties": lambda rng, n: rng.choice([0.1, 0.7, -0.3], size=n),
    "signs": lambda rng, n: rng.choice([-1.0, 1.0], size=n),
    "sparse": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.05),
    "spikes": lambda rng, n: rng.normal(size=n) * np.where(rng.random(n) < 0.02, 1e14, 1),
    "trend": lambda rng, n: np.cumsum(rng.normal(size=n) + 0.5),
    "steps": lambda rng, n: np.repeat(rng.normal(size=n // 7 + 1) * 1e6, 7)[:n],
    "float32": lambda rng, n: (100 + rng.normal(size=n)).astype(np.float32),
    "counts": lambda rng, n: rng.poisson(3, size=n),
    "timestamps": lambda rng, n: 1_700_000_000_000_000_000 + rng.integers(0, 300, size=n),
    "hashes": lambda rng, n: rng.integers(0, 2**64, size=n, dtype=np.uint64),
}


def draw(kind, n, seed=0):
    return KINDS[kind](np.random.default_rng([seed, n]), n)


def assert_matches_exact(values, exact, floor=0):
    """Floats against exact fractions or NaN, to 1e-10 of each or within the absolute `floor`."""
    values, exact = np.asarray(values, float), np.asarray(exact, object).astype(float)
    np.testing.assert_array_equal(np.isnan(values), np.isnan(exact))
    floor = np.broadcast_to(floor, values.shape)[values != exact]
    values, exact = values[values != exact], exact[values != exact]  # infinities must be equal
    wrong = (np.abs(values - exact) > np.fmax(1e-10 * np.abs(exact), floor)) | np.isinf(exact)
    assert not wrong.any(), (values[wrong], exact[wrong])
