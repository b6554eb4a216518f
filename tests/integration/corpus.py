"""One of everything that can be pickled, and the questions that each must still answer.

``python -m tests.integration.corpus NAME`` stores them, with this version's answers, as
``stored/NAME.zip``. Do that at each release, on the lowest versions of the dependencies and on the
latest. Never replace an old file.
"""

import contextlib
import io
import json
import pickle
import sys
import warnings
import zipfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula

import kstats as ks

STORED = Path(__file__).with_name("stored")
DEPENDENCIES = ("numpy", "scipy", "pandas", "statsmodels", "formulaic")


def _table(rows=90):
    rng = np.random.default_rng(7)
    x, z, e, u, v = np.round(rng.normal(size=(5, rows)), 3)
    latent = 0.4 + x + e
    works = 0.5 + z + 0.5 * e + 0.85 * u > 0
    columns = {
        "x": x,
        "z": z,
        "region": rng.choice(["east", "north", "west"], rows),
        "kids": pd.Categorical(rng.integers(3, size=rows)),
        "firm": rng.integers(12, size=rows),
        "times": rng.integers(1, 4, size=rows),
        "share": np.round(rng.uniform(0.5, 2, rows), 2),
        "latent": latent,
        "y": np.maximum(latent, 0),
        "other": np.maximum(0.5 + 0.5 * e + 0.8 * v, 0),
        "floor": np.floor(latent) - 1.5,
        "low": np.floor(latent),
        "high": np.floor(latent) + 1,
        "works": works,
        "wage": np.where(works, latent, np.nan),
    }
    return pd.DataFrame(columns, pd.date_range("2024", periods=rows))


DATA = _table()
XZ, COV = DATA[["x", "z"]], np.array([[2, 0.5], [0.5, 1]])
X, Z = (DATA[names].assign(const=1.0) for names in (["x"], ["x", "z"]))
POINTS = np.array([[0.5, 1.0], [1.5, 0.25]])
ORDER = (2, 1)
SAMPLED = {"weight_type": "sampling"}


def _laws():
    for kind, mean in {"plain": [0.25, 1], "labelled": {"x": 0.25, "z": 1}}.items():
        normal = ks.MultivariateNormal(mean, COV)
        other = ks.MultivariateNormal(normal.mean() + 1, COV / 2)
        for name, law in {
            "normal": normal,
            "t": ks.MultivariateT(mean, COV, 7),
            "mixture": ks.NormalMixture([0.3, 0.7], [normal, other]),
        }.items():
            yield f"{kind} {name}", law
            yield f"{kind} truncated {name}", law.truncate(0, [2, np.inf])
            yield f"{kind} folded {name}", law.fold()
        yield f"{kind} quadratic form", normal.quadratic_form(np.eye(2), COV)
    yield "real Wishart", ks.Wishart(5, COV, COV / 3)
    yield "complex Wishart", ks.Wishart(5, COV, field="complex")


def _cells(columns=2):
    """Lognormal values with a common factor, and about half of them below the limit."""
    logs = np.random.default_rng(3).normal(size=(len(DATA), columns)) + DATA[["x"]].to_numpy()
    return pd.DataFrame(np.exp(logs)).add_prefix("c").mvn.censored(lower=1)


def _formulas():
    yield "formula kstat", ks.formula.kstat(4)
    yield "formula joint polykay", ks.formula.joint_polykay([(1, 1), (2, 0)])
    yield "formula kstatvar", ks.formula.kstatvar(2)
    yield "Bell polynomial", ks.combinatorics.bell_polynomial(4)
    yield "trace moment formula", ks.wishart.trace_moment_formula(ORDER)
    yield "trace cumulant formula", ks.wishart.trace_cumulant_formula(ORDER, field="complex")


def _estimates():
    yield "plain kde", ks.GaussianKDE(XZ.to_numpy(), "ns")
    yield "weighted kde", XZ.mvn.kde(COV / 4, weights=DATA["share"])
    yield "modes", XZ.mvn.kde(COV).modes()
    yield "power sums", ks.PowerSums(4).update(DATA["x"])
    yield "joint power sums", ks.PowerSums((2, 2)).update(XZ)
    frame = DATA[["x", "z", "region", "firm"]]
    yield "view of a frame", XZ.kstat
    yield "view of groups", frame.kstat.groupby("firm")[["x", "z"]]
    yield "view of two keys", frame.kstat.groupby(["region", "firm"], as_index=False)
    yield "view of windows", XZ.kstat.rolling("9D")
    yield "view of windows in groups", frame.kstat.groupby("region")[["x", "z"]].expanding(3)
    yield "weighted power sums", ks.PowerSums(4, **SAMPLED).update(DATA["x"], weights=DATA["share"])
    yield "view of periods", XZ.kstat.resample("MS")
    yield "view under decay", XZ.kstat.ewm(halflife="9D", times=DATA.index)
    yield "censored cells", _cells()


def _array_models(convert):
    y, x, z = (convert(part) for part in (DATA["y"], X, Z))
    yield "Tobit", ks.Tobit(y, x, 0, 3, exog_scale=convert(DATA[["z"]]))
    yield "Truncated", ks.TruncatedRegression(convert(DATA["latent"]), x, -9)
    yield "Interval", ks.IntervalRegression(convert(DATA[["low", "high"]]), x)
    yield "Heckman", ks.Heckman(convert(DATA["wage"]), x, z)
    yield "MultivariateTobit", ks.MultivariateTobit(convert(DATA[["y", "other"]]), x)


def _formula_models():
    rich = "center(x) + np.exp(z / 4) + C(region, Treatment('north'))"
    yield "Tobit", ks.Tobit.from_formula(f"y ~ {rich}", DATA, scale="~ z", weights="times")
    yield "sampled Tobit", ks.Tobit.from_formula("y ~ x + region", DATA, weights="share")
    yield "spline Tobit", ks.Tobit.from_formula("y ~ bs(x, df=4) + C(kids)", DATA)
    yield "short Tobit", ks.Tobit.from_formula("y ~ x + z", DATA, DATA["firm"] > 0, ["z"])
    yield "Truncated", ks.TruncatedRegression.from_formula("latent ~ x * z", DATA, left="floor")
    yield "Interval", ks.IntervalRegression.from_formula("low + high ~ x + I(x ** 2)", DATA)
    yield "Heckman", ks.Heckman.from_formula("wage ~ x", DATA, selection="works ~ region + z")
    yield "MultivariateTobit", ks.MultivariateTobit.from_formula("y + other ~ x + region", DATA)


@contextlib.contextmanager
def _engine(name):
    options = statsmodels.formula.options
    before, options.formula_engine = options.formula_engine, name
    yield
    options.formula_engine = before


def _models():
    for kind, convert in {"arrays": np.asarray, "frames": lambda part: part}.items():
        yield from ((f"{name} of {kind}", model) for name, model in _array_models(convert))
    if not hasattr(statsmodels.formula, "options"):
        yield from ((f"{name} by patsy", model) for name, model in _formula_models())
        return
    for engine in ("patsy", "formulaic"):
        with _engine(engine):
            yield from [(f"{name} by {engine}", model) for name, model in _formula_models()]


def _results():
    for name, model in _models():
        yield f"model {name}", model
        fit = model.fit()
        yield f"fit {name}", fit
        yield f"margins {name}", fit.get_margeff()
        yield f"prediction {name}", fit.get_prediction(which="latent")
        clusters = {"groups": DATA["firm"].to_numpy()[DATA["firm"] > -("short" not in name)]}
        yield f"clustered {name}", model.fit(cov_type="cluster", cov_kwds=clusters, use_t=True)
        if "Heckman" in name:
            yield f"two-step {name}", model.fit(method="two-step")
    yield "model Cumulants", ks.Cumulants(XZ, 3, joint=True)
    yield "fit Cumulants of an array", ks.Cumulants(DATA["x"].to_numpy()).fit()
    for cov_type in ("jackknife", "unbiased", "cluster", "HAC", "bootstrap"):
        options = {"cluster": {"groups": DATA["firm"]}, "bootstrap": {"n_resamples": 40}}
        rng = 0 if cov_type == "bootstrap" else None
        fit = XZ.kstat.fit(4, cov_type=cov_type, cov_kwds=options.get(cov_type), rng=rng)
        yield f"fit Cumulants by {cov_type}", fit
    yield "fit normal", XZ.mvn.fit()
    yield "fit robust normal", XZ.mvn.fit(weights=DATA["times"], cov_type="HC1")
    yield "fit censored normal", DATA[["x", "y"]].mvn.fit(lower={"y": 0}, kind="censored")
    yield "fit truncated normal", XZ.mvn.fit(lower={"x": -4}, kind="truncated")
    yield "fit weighted Cumulants", XZ.kstat.fit(3, weights=DATA["share"], **SAMPLED)
    yield "groups of Cumulants", XZ.kstat.groupby(DATA["region"]).fit(3)
    yield "delta method", DATA["x"].kstat.fit().delta_method(lambda p: p["k4"] / p["k2"])
    yield "fit cells", _cells().fit(log=True)
    yield "fit cells by simulation", _cells(8).fit(log=True)
    yield "test", ks.Tobit(DATA["y"], X).fit().test_normality()


def pickles():
    """Each object as it is made, and again once its methods have filled its caches."""
    for make in (_laws, _formulas, _estimates, _results):
        for name, thing in make():
            yield name, pickle.dumps(thing, 4)
            thing = pickle.loads(pickle.dumps(thing, 4))
            if make is not _results:
                answers(thing)
                with contextlib.suppress(AttributeError, TypeError, pickle.PicklingError):
                    yield f"{name}, used", pickle.dumps(thing, 4)
            elif name.startswith(("fit", "two-step")):
                thing.remove_data()
                yield f"{name}, without data", pickle.dumps(thing, 4)


def _new_rows(fit):
    model = fit.model
    if hasattr(model, "formula"):
        return {"exog": DATA.iloc[:4]}
    rows = {"exog": X.iloc[:4].to_numpy()}
    if isinstance(model, ks.Heckman):
        rows["exog_selection"] = Z.iloc[:4].to_numpy()
    if isinstance(model, ks.Tobit):
        rows["exog_scale"] = DATA[["z"]].iloc[:4].to_numpy()
    return rows


def _start(model):
    return model.fit().params * 0.9


# An object is asked every question. Those that its release could answer are stored with it.
QUESTIONS = {
    "mean": lambda x: x.mean(),
    "cov": lambda x: x.cov(),
    "var": lambda x: x.var(),
    "moment": lambda x: x.moment(ORDER),
    "moments": lambda x: x.moments(ORDER),
    "log_moment": lambda x: x.log_moment(ORDER),
    "moment_vector": lambda x: x.moment_vector(2),
    "cumulant": lambda x: x.cumulant(ORDER),
    "cumulants": lambda x: x.cumulants(ORDER),
    "mgf": lambda x: x.mgf(POINTS / 4),
    "pdf": lambda x: x.pdf(POINTS),
    "logpdf": lambda x: x.logpdf(POINTS),
    "cdf": lambda x: x.cdf(POINTS),
    "probability": lambda x: x.probability(0, 1),
    "marginal": lambda x: x.marginal("x").cov(),
    "marginal_pdf": lambda x: x.marginal_pdf(0.5, "x"),
    "pdf_derivatives": lambda x: x.pdf_derivatives(POINTS, 2),
    "truncate": lambda x: x.truncate(0).mean(),
    "fold": lambda x: x.fold().mean(),
    "rvs": lambda x: np.shape(x.rvs(3, 0)),
    "trace_moment": lambda x: np.real(x.trace_moment([np.eye(2), COV], ORDER)),
    "trace_cumulant": lambda x: np.real(x.trace_cumulant([np.eye(2), COV], ORDER)),
    "evaluate": lambda x: np.real(x.evaluate([np.eye(2), COV], 5, COV, COV / 3)),
    "coefficients at n": lambda x: list(x.coefficients(9).values()),
    "to_latex": lambda x: list(x.to_latex().encode()),
    "bandwidth": lambda x: x.bandwidth,
    "derivative": lambda x: x.derivative(POINTS, 2),
    "modes": lambda x: x.modes().locations,
    "locations": lambda x: x.locations,
    "kstat": lambda x: x.kstat(2),
    "numeric kstat": lambda x: x.kstat(2).select_dtypes("number"),
    "joint": lambda x: x.joint({"x": 1, "z": 1}),
    "joint_kstat": lambda x: x.joint_kstat(ORDER),
    "rolling": lambda x: x.rolling(3).kstat(2),
    "fit": lambda x: x.fit().params,
    "loglike": lambda x: x.loglike(_start(x)),
    "score": lambda x: x.score(_start(x)),
    "hessian": lambda x: x.hessian(_start(x)),
    "refit": lambda x: x.model.fit(cov_type="HC1").bse,
    "params": lambda x: x.params,
    "bse": lambda x: x.bse,
    "pvalues": lambda x: x.pvalues,
    "cov_params": lambda x: x.cov_params(),
    "first interval": lambda x: np.asarray(x.conf_int())[0],
    "criteria": lambda x: (x.llf, x.aic, x.bic, x.nobs, x.df_resid),
    "llnull": lambda x: (x.llnull, x.prsquared),
    "t_test": lambda x: x.t_test(np.eye(len(x.params))[:1]).pvalue,
    "wald_test": lambda x: x.wald_test(np.eye(len(x.params))[:2]).pvalue,
    "wald_test_terms": lambda x: x.wald_test_terms(scalar=True).table["statistic"],
    "summary": lambda x: bool(x.summary().as_latex()),
    "summary_frame": lambda x: x.summary_frame(),
    "fittedvalues": lambda x: x.fittedvalues[:4],
    "residuals": lambda x: (x.resid[:4], x.resid_generalized[:4]),
    "predict": lambda x: x.predict(**_new_rows(x), which="probability"),
    "get_prediction": lambda x: x.get_prediction(**_new_rows(x), which="censored").summary_frame(),
    "get_margeff": lambda x: x.get_margeff("mean").summary_frame(),
    "test_normality": lambda x: x.test_normality()[0],
    "test_independence": lambda x: x.test_independence(),
    "impute": lambda x: x.impute()[:4],
    "corr": lambda x: (x.corr, x.bse_corr),
    "bounds": lambda x: (x.lower, x.upper),
    "adjusted": lambda x: x.conf_int(method="adjusted"),
    "test_equal": lambda x: x.test_equal("k2(x)"),
    "error_cov": lambda x: x.error_cov,
    "distribution": lambda x: x.distribution.moment(ORDER),
    "table": lambda x: x.table("bse"),
    "quantile": lambda x: x.quantile(0.25, "x"),
    "statistic": lambda x: (x.statistic, x.pvalue, x.df),
}


def ask(thing, question):
    """The numbers in an answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.asarray(QUESTIONS[question](thing), dtype=float).ravel()


def answers(thing):
    found = {}
    for question in QUESTIONS:
        with contextlib.suppress(Exception):
            found[question] = ask(thing, question).tolist()
    return found


def store(name):
    """Write an archive. Its one member is an uncompressed archive, since the pickles are alike."""
    record = {"versions": {package: version(package) for package in DEPENDENCIES}, "answers": {}}
    inner = io.BytesIO()
    with zipfile.ZipFile(inner, "w") as archive:
        for label, stored in pickles():
            archive.writestr(label, stored)
            record["answers"][label] = answers(pickle.loads(stored))
        archive.writestr("record.json", json.dumps(record))
    with zipfile.ZipFile(STORED / f"{name}.zip", "x", zipfile.ZIP_LZMA) as archive:
        archive.writestr("pickles.zip", inner.getvalue())


def load(path):
    """The pickles of an archive by name, and its record of versions and answers."""
    with zipfile.ZipFile(path) as outer:
        archive = zipfile.ZipFile(io.BytesIO(outer.read("pickles.zip")))
    members = {name: archive.read(name) for name in archive.namelist()}
    return members, json.loads(members.pop("record.json"))


if __name__ == "__main__":
    store(sys.argv[1])
