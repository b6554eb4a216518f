"""A small clean table, and a call of each public entry on it.

Every number is a multiple of 1/8, so that no file format or dtype rounds it.
"""

import numpy as np
import pandas as pd

import kstats as ks


def _table():
    x, z, error, choice = np.round(8 * np.random.default_rng(1).standard_normal((4, 48))) / 8
    y = np.maximum(1 + x + error, 0)
    counts = {"w": 1 + np.arange(48) % 3, "g": np.arange(48) % 8, "s": 1 * (z + choice > -0.5)}
    return pd.DataFrame({"x": x, "z": z, "y": y, "top": y + 1, "low": x / 2 - 9, **counts})


CLEAN = _table()
XZ, COV = ["x", "z"], [[2, 0.5], [0.5, 1]]
NORMAL = ks.MultivariateNormal([0, 1], COV)
LAWS = {
    "normal": NORMAL,
    "t": ks.MultivariateT([0, 1], COV, 5),
    "mixture": ks.NormalMixture([0.5, 0.5], [NORMAL, ks.MultivariateNormal([1, 0], COV)]),
    "truncated": NORMAL.truncate(-1, 2),
    "folded": NORMAL.fold(),
}


def _fitted(model, new):
    fit = model.fit()
    return fit.params, fit.bse, fit.predict(new)


def _clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse


# These take columns, d["x"], and tables, d[XZ], in any container.
ON_ARRAYS = {
    "kstat": lambda d: ks.kstat(d["x"], [2, 4], weights=d["w"], nan_policy="omit"),
    "exact kstat": lambda d: ks.kstat(d[XZ], 3, axis=0, exact=True, nan_policy="omit"),
    "kstatvar": lambda d: ks.kstatvar(d["x"], nan_policy="omit"),
    "kstatcov": lambda d: ks.kstatcov(d["x"], 2, 3, nan_policy="omit"),
    "hstat": lambda d: ks.hstat(d[XZ], 4, axis=0, nan_policy="omit"),
    "polykay": lambda d: ks.polykay(d["x"], (2, 2), nan_policy="omit"),
    "joint_kstat": lambda d: ks.joint_kstat(d[XZ], (2, 1), weights=d["w"], nan_policy="omit"),
    "joint_hstat": lambda d: ks.joint_hstat(d[XZ], (2, 2), nan_policy="omit"),
    "joint_polykay": lambda d: ks.joint_polykay(d[XZ], [(1, 1), (0, 2)], nan_policy="omit"),
    "kstat_tensor": lambda d: ks.kstat_tensor(d[XZ], 3, nan_policy="omit"),
    "PowerSums": lambda d: ks.PowerSums(4, nan_policy="omit").update(d["x"]).kstat(4),
    "joint PowerSums": lambda d: (
        ks.PowerSums((1, 2), nan_policy="omit").update(d[XZ], weights=d["w"]).joint_kstat((1, 2))
    ),
    "Cumulants": lambda d: ks.Cumulants(d[XZ], 3, weights=d["w"]).fit().bse,
    "clustered Cumulants": lambda d: _clustered(ks.Cumulants(d["x"]), d["g"]),
    "GaussianKDE": lambda d: ks.GaussianKDE(d[XZ], "ns", weights=d["w"]).pdf(d[XZ]),
    "derivative": lambda d: ks.GaussianKDE(d["x"], 1).derivative(d["x"], 2),
    "modes": lambda d: ks.GaussianKDE(CLEAN[XZ], COV).modes(d[XZ]).locations,
    "select_bandwidth": lambda d: ks.select_bandwidth(d["x"]),
    "v_statistic": lambda d: ks.v_statistic(d[XZ], COV, 1),
    "density_functional": lambda d: ks.density_functional(d[XZ], COV, 2),
    **{f"{name} pdf": lambda d, law=law: law.pdf(d[XZ]) for name, law in LAWS.items()},
    "cdf": lambda d: NORMAL.cdf(d[XZ]),
    "mgf": lambda d: NORMAL.mgf(d[XZ]),
    "probability": lambda d: NORMAL.probability(d[XZ], 9),
    "pdf_derivatives": lambda d: NORMAL.pdf_derivatives(d[XZ], 2),
    "marginal_pdf": lambda d: LAWS["truncated"].marginal_pdf(d["x"], 0),
    "hermite": lambda d: ks.hermite(d[XZ], (2, 1), COV),
    "truncated_moment": lambda d: ks.truncated_moment(d["w"], d["x"], d["top"], d["low"]),
    "Tobit": lambda d: _fitted(ks.Tobit(d["y"], d[XZ], weights=d["w"], missing="drop"), d[XZ]),
    "clustered Tobit": lambda d: _clustered(ks.Tobit(d["y"], d["x"], missing="drop"), d["g"]),
    "TruncatedRegression": lambda d: _fitted(
        ks.TruncatedRegression(d["y"], d[XZ], d["low"], missing="drop"), d[XZ]
    ),
    "IntervalRegression": lambda d: _fitted(
        ks.IntervalRegression(d[["y", "top"]], d[XZ], missing="drop"), d[XZ]
    ),
    "Heckman": lambda d: _fitted(
        ks.Heckman(d["y"], d[["x", "w"]], d[XZ], selected=d["s"], missing="drop"), d[["x", "w"]]
    ),
    "MultivariateTobit": lambda d: _fitted(
        ks.MultivariateTobit(d[["y", "z"]], d["x"], missing="drop"), d["x"]
    ),
}

ON_FRAMES = {
    "df.kstat": lambda d: d[XZ].kstat([1, 4]),
    "Series.kstat": lambda d: d["x"].kstat.hstat(3),
    "weights by name": lambda d: d[["x", "w"]].dropna().kstat(3, weights="w"),
    "along rows": lambda d: d[XZ].kstat(2, axis=1),
    "joint": lambda d: d.kstat.joint({"x": 2, "z": 1}),
    "tensor": lambda d: d[XZ].kstat.tensor(3),
    "groupby": lambda d: d.kstat.groupby("g")[XZ].kstat(3),
    "two keys": lambda d: d.kstat.groupby(["s", "w"]).joint({"x": 1, "z": 1}),
    "rolling": lambda d: d[XZ].kstat.rolling(9, 5).kstat(3),
    "expanding": lambda d: d.kstat.groupby("s")[XZ].expanding().polykay((1, 2)),
    "kstat.fit": lambda d: d[XZ].kstat.fit(3).bse,
    "mvn.moment": lambda d: d[XZ].mvn.moment({"x": 2, "z": 2}),
    "mvn.logpdf": lambda d: d[XZ].mvn.logpdf(),
    "mvn.truncate": lambda d: d[XZ].mvn.truncate({"x": 0}).cov(),
    "mvn.fit": lambda d: d[XZ].mvn.fit().bse,
    "censored mvn.fit": lambda d: d[["x", "y"]].mvn.fit(lower={"y": 0}, kind="censored").params,
    "mvn.kde": lambda d: d[XZ].mvn.kde("ns").logpdf(d),
}

_FORMULAS = {
    ks.Tobit: ("y ~ x + C(s)", {"weights": "w", "scale": "~ z"}),
    ks.TruncatedRegression: ("y ~ x + z", {"left": "low"}),
    ks.IntervalRegression: ("y + top ~ x * z", {}),
    ks.Heckman: ("y ~ x", {"selection": "s ~ x + z"}),
    ks.MultivariateTobit: ("y + z ~ I(2 * x)", {}),
}
BY_FORMULA = {
    f"{model.__name__}.from_formula": lambda d, model=model, text=text, options=options: _fitted(
        model.from_formula(text, d, **options), d
    )
    for model, (text, options) in _FORMULAS.items()
}


def numbers(answer):
    """All the numbers in an answer, whatever their arrangement."""
    if isinstance(answer, (tuple, list)):
        return np.concatenate([numbers(part) for part in answer])
    return np.asarray(answer, dtype=float).ravel()
