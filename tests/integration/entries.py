"""A small clean table, and a call of each public entry on it.

An entry listed here joins the conformance test. Every number is a multiple of 1/8, so that no file
format or dtype rounds it.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import kstats as ks


def _table():
    x, z, error, choice = np.round(8 * np.random.default_rng(1).standard_normal((4, 48))) / 8
    y = np.maximum(1 + x + error, 0)
    counts = {"w": 1 + np.arange(48) % 3, "g": np.arange(48) % 8, "s": 1 * (z + choice > -0.5)}
    counts["age"] = 20 + np.arange(48) * 7 % 45  # whose square overflows a byte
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
    "constrained": NORMAL.truncate(upper=3, constraints=[1, 1]),
    "truncated t": ks.MultivariateT([0, 1], COV, 5).truncate(-1, 2),
}
VERBS = {
    "kstat": (3,),
    "hstat": (4,),
    "skew": (),
    "kurt": (),
    "standardized": ({"x": 2, "z": 1},),
    "polykay": ((1, 2),),
    "kstatvar": (2,),
    "kstatcov": (1, 2),
    "joint": ({"x": 2, "z": 1},),
    "joint_hstat": ({"x": 2, "z": 2},),
    "joint_polykay": ([{"x": 1}, {"z": 2}],),
}


def _fitted(model, new):
    fit = model.fit()
    return fit.params, fit.bse, fit.predict(new), fit.get_prediction(new).se


def _margins(fit):
    tables = fit.margins(at={"age": 40}), fit.average_prediction(over="s")
    return [table.summary_frame().iloc[:, :2] for table in tables]


def _clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse


def _real(weights):
    return {"weights": weights, "weight_type": "reliability"}


def _timed(frame):
    return frame.set_axis(pd.date_range("2024", periods=len(frame), freq="5h"))


def _moments(law):
    return law.mean(), law.cov(), law.moment((2, 1))


# These take columns, d["x"], and tables, d[XZ], in any container.
ON_ARRAYS = {
    "kstat": lambda d: ks.kstat(d["x"], [2, 4], weights=d["w"], nan_policy="omit"),
    "exact kstat": lambda d: ks.kstat(d[XZ], 3, axis=0, exact=True, nan_policy="omit"),
    "weighted kstat": lambda d: ks.kstat(d["x"], 5, nan_policy="omit", **_real(d["top"])),
    "weighted tensor": lambda d: ks.kstat_tensor(d[XZ], 3, nan_policy="omit", **_real(d["y"])),
    "weighted PowerSums": lambda d: (
        ks.PowerSums(4, nan_policy="omit").update(d["x"], **_real(d["y"])).kurt()
    ),
    "skew": lambda d: ks.skew(d[XZ], axis=0, nan_policy="omit"),
    "kurt": lambda d: ks.kurt(d["x"], nan_policy="omit"),
    "joint_standardized": lambda d: ks.joint_standardized(d[XZ], (2, 2), nan_policy="omit"),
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
    "GaussianKDE.cdf": lambda d: ks.GaussianKDE(CLEAN[XZ], COV).cdf(d[XZ]),
    "modes": lambda d: ks.GaussianKDE(CLEAN[XZ], COV).modes(d[XZ]).locations,
    "select_bandwidth": lambda d: ks.select_bandwidth(d["x"]),
    "v_statistic": lambda d: ks.v_statistic(d[XZ], COV, 1),
    "density_functional": lambda d: ks.density_functional(d[XZ], COV, 2),
    **{
        f"{name} {verb}": lambda d, law=law, verb=verb: getattr(law, verb)(d[XZ])
        for name, law in LAWS.items()
        for verb in ("pdf", "logpdf", "cdf", "logcdf", "mgf", "probability", "log_probability")
        if (name != "truncated t" or "pdf" in verb) and (name, verb) != ("t", "mgf")
    },
    "pdf_derivative": lambda d: NORMAL.pdf_derivative(d[XZ], (1, 2)),
    "marginal_logpdf": lambda d: LAWS["folded"].marginal_logpdf(d["x"], 0),
    "model.predict": lambda d: ks.Tobit(CLEAN["y"], CLEAN[XZ]).predict([1, 2, 1], d[XZ]),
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
    "Hurdle": lambda d: _fitted(ks.Hurdle(d["y"], d[XZ], missing="drop"), d[XZ]),
    "RandomEffectsTobit": lambda d: _fitted(
        ks.RandomEffectsTobit(d["y"], d["x"], d["w"], offset=1, missing="drop"), d["x"]
    ),
    "logistic Tobit": lambda d: (
        ks.Tobit(d["y"], d["x"], offset=d["z"], dist="logistic", missing="drop").fit().params
    ),
    "MultivariateTobit": lambda d: _fitted(
        ks.MultivariateTobit(d[["y", "z"]], d["x"], 0, missing="drop"), d["x"]
    ),
}

# These take the parameters of a law, as a vector m and a matrix c in any container.
ON_PARAMETERS = {
    "MultivariateNormal": lambda m, c: _moments(ks.MultivariateNormal(m, c)),
    "MultivariateT": lambda m, c: _moments(ks.MultivariateT(m, c, 5)),
    "TruncatedNormal": lambda m, c: _moments(ks.TruncatedNormal(m, c, m)),
    "FoldedNormal": lambda m, c: _moments(ks.FoldedNormal(m, c)),
    "NormalMixture": lambda m, c: _moments(ks.NormalMixture(m, [NORMAL, NORMAL])),
    **{
        f"{name} truncate": lambda m, c, name=name: _moments(LAWS[name].truncate(upper=m))
        for name in ("normal", "t", "mixture")
    },
    **{
        f"{name} constraints": lambda m, c, name=name: (
            LAWS[name].probability(upper=m, constraints=c),
            LAWS[name].log_probability(m, constraints=m),
            LAWS[name].truncate(upper=m, constraints=c).mean(),
        )
        for name in ("normal", "mixture")
    },
    "symmetrize": lambda m, c: ks.symmetrize(m, 2, 1),
    "quadratic_form": lambda m, c: NORMAL.quadratic_form(c).moments(3),
    "Wishart": lambda m, c: ks.Wishart(4, c, c).var(),
    "Wishart's density": lambda m, c: (ks.Wishart(4, COV).logpdf(c), ks.Wishart(4, c, c).pdf(c)),
    **{
        verb: lambda m, c, verb=verb: getattr(ks.Wishart(4, COV), verb)([c], (2,))
        for verb in ("trace_moment", "trace_moments", "trace_cumulant", "trace_cumulants")
    },
    "TraceFormula": lambda m, c: ks.wishart.trace_moment_formula((2,)).evaluate([c], 4, c, c),
    "hermite's covariance": lambda m, c: ks.hermite(m, (2, 1), c),
    "bandwidth": lambda m, c: ks.GaussianKDE(CLEAN[XZ].to_numpy(), c).pdf(m),
}

# These take a pandas frame or a Dask frame.
ON_PARTITIONS = {
    f"{name} {verb}": lambda d, view=view, verb=verb: getattr(view(d), verb)(*VERBS[verb])
    for name, view in [
        ("frame", lambda d: d[XZ].kstat),
        ("groups", lambda d: d.kstat.groupby("s")[XZ]),
    ]
    for verb in VERBS
} | {
    "call": lambda d: d[["x", "age"]].kstat([2, 4]),
    "moment tensor": lambda d: d[["x", "z", "age"]].kstat.tensor(4, kind="moment", wide=True),
    "kstat.fit": lambda d: d[XZ].kstat.fit(3).bse,
    "groupby.fit": lambda d: d.kstat.groupby("s")[XZ].fit(3).bse,
}

ON_FRAMES = {
    **ON_PARTITIONS,
    "rolling in groups": lambda d: d.kstat.groupby("s")[XZ].rolling(9, 5).hstat(3),
    "ewm": lambda d: d[["x", "age", "s"]].kstat.ewm(span=9).kurt(),
    "ewm in groups": lambda d: d.kstat.groupby("s").ewm(3).joint({"x": 2, "z": 1}, **_real("top")),
    "rolling with real weights": lambda d: d.kstat[XZ].rolling(9, 5).kstat(3, **_real("top")),
    "resample": lambda d: _timed(d[XZ]).kstat.resample("3D").skew(),
    "expanding frame": lambda d: d[XZ].kstat.expanding().kstatvar(),
    **{
        f"mvn.{verb}": lambda d, verb=verb, given=given: getattr(d[XZ].mvn, verb)(*given)
        for verbs, given in [
            ("mean cov pdf cdf logcdf", ()),
            ("cumulant log_moment moments mgf probability log_probability", ([2, 1],)),
            ("moment_vector", (3,)),
            ("pdf_derivative", ([0, 1], (1, 2))),
            ("pdf_derivatives", ([0, 1], 2)),
            ("marginal_pdf marginal_logpdf", ([0, 1], "z")),
            ("rvs", (3, 0)),
        ]
        for verb in verbs.split()
    },
    "mvn.plot": lambda d: d[XZ].mvn.plot("x", ax=Figure().subplots()).lines[0].get_xydata(),
    "mvn.fold": lambda d: d[XZ].mvn.fold().mean(),
    "mvn.marginal": lambda d: d[XZ].mvn.marginal(["z"]).cov(),
    "mvn.quadratic_form": lambda d: d[XZ].mvn.quadratic_form(COV).moment(2),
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
    "transform": lambda d: d.kstat.groupby("s")[XZ].transform("kstat", 3),
    "mvn.moment": lambda d: d[XZ].mvn.moment({"x": 2, "z": 2}),
    "mvn.logpdf": lambda d: d[XZ].mvn.logpdf(),
    "mvn.truncate": lambda d: d[XZ].mvn.truncate({"x": 0}).cov(),
    "mvn constraints": lambda d: d[XZ].mvn.truncate(0, constraints={"x": 1, "z": -1}).cov(),
    "mvn.fit": lambda d: d[XZ].mvn.fit().bse,
    "censored mvn.fit": lambda d: d[["x", "y"]].mvn.fit(lower={"y": 0}, kind="censored").params,
    "mvn.censored": lambda d: (
        d[["x", "y", "s"]].mvn.censored([-3, 0], 3, below={"x": "s"}).fit().params
    ),
    "mvn.kde": lambda d: d[XZ].mvn.kde("ns").logpdf(d),
}

_FORMULAS = {
    ks.Tobit: ("y ~ C(s) + I(age > 40) + x + I(age**2)", {"weights": "w", "scale": "~ z"}),
    ks.TruncatedRegression: ("y ~ center(x) + z", {"left": "low"}),
    ks.IntervalRegression: ("y + top ~ x * z", {}),
    ks.Heckman: ("y ~ x", {"selection": "s ~ x + z"}),
    ks.Hurdle: ("y ~ x", {"selection": "~ x + z", "offset": "z"}),
    ks.RandomEffectsTobit: ("y ~ x", {"groups": "w"}),
    ks.MultivariateTobit: ("y + z ~ I(2 * x)", {"left": 0}),
}
BY_FORMULA = {
    f"{model.__name__}.from_formula": lambda d, model=model, text=text, options=options: _fitted(
        model.from_formula(text, d, **options), d
    )
    for model, (text, options) in _FORMULAS.items()
} | {
    "one censored column": lambda d: _fitted(
        ks.IntervalRegression.from_formula("np.log(top) ~ x", d, lower=1, above="s"), d
    ),
    "margins": lambda d: _margins(ks.Tobit.from_formula("y ~ C(s) * x + I(age**2)", d).fit()),
}


ENTRIES = ON_ARRAYS | ON_FRAMES | BY_FORMULA


def numbers(answer):
    """All the numbers in an answer, whatever their arrangement."""
    if isinstance(answer, (tuple, list)):
        return np.concatenate([numbers(part) for part in answer])
    return np.asarray(answer, dtype=float).ravel()
