"""Each fault gets an error or a warning that names its cause."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    MissingDataError,
    SpecificationWarning,
)

from kstats import Heckman, IntervalRegression, MultivariateTobit, Tobit, TruncatedRegression
from kstats.models.normal_fit import fit_normal
from tests.models.samples import DATA, build, each_model

X = DATA[["x"]].assign(const=1.0)
NOISE = np.random.default_rng(0).normal(size=(len(X), 51))


def clustered(groups):
    return build("tobit").fit(cov_type="cluster", cov_kwds={"groups": groups})


ERRORS = {
    "All rows of endog are censored": lambda: Tobit(DATA.y, X, left=9),
    "All rows of column 'other' are censored": lambda: build("multivariate", left={"other": 9}),
    "censored on the same side": lambda: build("interval", DATA.assign(low=np.nan)),
    "censored at the same value": lambda: IntervalRegression(
        np.where(DATA.works.to_numpy()[:, None], [0, np.inf], [-np.inf, 0]), X
    ),
    "interval in row 1\\d+ is empty": lambda: IntervalRegression(DATA[["high", "low"]], X),
    "two columns": lambda: IntervalRegression(DATA.y, X),
    "one column": lambda: Tobit.from_formula("y + other ~ x", DATA),
    "outside the range of the truncated": lambda: TruncatedRegression(DATA.latent, X),
    "of column 'x' are outside": lambda: fit_normal(DATA[["x"]], lower=0, kind="truncated"),
    "kind='censored' if": lambda: fit_normal(DATA[["x"]], lower=0),
    "at least two": lambda: fit_normal(DATA[["x"]].head(1)),
    "has values to impute": lambda: fit_normal(DATA[["x"]]).impute(),
    "All rows are selected": lambda: Heckman(DATA.y, X, X),
    "must be 0 or 1": lambda: build("heckman", selection="times ~ z"),
    "inverse Mills ratio": lambda: build("heckman", selection="~ 1").fit(method="two-step"),
    "left must be below right": lambda: Tobit(DATA.y, X, 1, 1),
    "left is NaN": lambda: Tobit(DATA.y, X, np.nan),
    "one per row": lambda: Tobit(DATA.y, X, [0, 0]),
    "3 entries, one per outcome": lambda: MultivariateTobit(NOISE[:, :3], X, left=NOISE[:, :2]),
    "index of exog does not match": lambda: Tobit(DATA.y, X.reset_index(drop=True)),
    "exog has 5 rows": lambda: Tobit(DATA.y, np.ones(5)),
    "column 'x', holds inf": lambda: Tobit(DATA.y, X.assign(x=X.x.mask(X.x > 2, np.inf))),
    "endog is inf": lambda: Tobit(DATA.y.mask(X.x > 2, np.inf), X),
    "negative number of times": lambda: Tobit(DATA.y, X, weights=DATA.z),
    "No row is left": lambda: build("tobit", DATA.assign(x=np.nan)),
    "only 2 rows": lambda: Tobit([1, 2], NOISE[:2, :3]),
    "would be called 'sigma'": lambda: Tobit(DATA.y, X.assign(sigma=DATA.z)),
    "the form 'y ~ x'": lambda: Tobit.from_formula("x + z", DATA),
    "cov_type must be one of": lambda: build("tobit").fit(cov_type="HC3"),
    "needs cov_kwds": lambda: build("tobit").fit(cov_type="cluster"),
    "groups has 7 labels": lambda: clustered(range(7)),
    "one cluster": lambda: clustered(X.const),
    "one or two columns, not 3": lambda: clustered(DATA[["firm", "times", "region"]]),
    "a sigma or a df must be positive": lambda: Tobit(DATA.y, X).fit([0, 0, -1]),
    "which must be one of": lambda: Tobit(DATA.y, X).fit().predict(which="mean"),
    "own left in each row": lambda: (
        Tobit(DATA.y, X, -(NOISE[:, 0] ** 2)).fit().predict(X, which="censored")
    ),
    "same rows": lambda: build("tobit").fit().compare_lr_test(build("tobit", DATA[1:], "x").fit()),
    "truncated variables is 7": lambda: fit_normal(NOISE[:, :7], lower=-9, kind="truncated"),
    "variables in a likelihood is 51": lambda: fit_normal(NOISE, kind="censored"),
}


@pytest.mark.parametrize("message", ERRORS)
def test_value_error(message):
    with pytest.raises(ValueError, match=message):
        ERRORS[message]()


@each_model
def test_collinear_columns_are_named(kind):
    with pytest.raises(
        ValueError, match=r"collinear: one of 'Intercept', 'x', 'I\(2 \* x - 1\)' is"
    ):
        build(kind, regressors="x + z + I(2 * x - 1)")


@each_model
def test_a_misspelt_keyword_is_refused(kind):
    model = build(kind)
    for call in (
        lambda: build(kind, wieghts="times"),
        lambda: model.fit(wieghts=1),
        lambda: model.fit(cov_type="HC0", cov_kwds={"wieghts": 1}),
        lambda: model.fit().predict(wieghts=1),
    ):
        with pytest.raises(TypeError, match="wieghts"):
            call()


def test_text_and_missing_values_are_refused_by_column():
    with pytest.raises(TypeError, match="column 'y' holds text"):
        build("tobit", DATA.assign(y=DATA.y.astype(str)))
    with pytest.raises(MissingDataError, match="in column 'wage', is missing in row"):
        Tobit(DATA.y, X.assign(wage=DATA.wage))
    with pytest.raises(MissingDataError, match="Pass skipna=True"):
        fit_normal(DATA[["x", "wage"]], skipna=False)
    with pytest.raises(MissingDataError, match="groups is missing"):
        clustered(DATA.wage)


FLAGGED = DATA.assign(flag=1.0 * ((DATA.latent < -1) & (DATA.z < 0)))
WARNINGS = [
    *(
        ("regressor 'flag' separates censored rows", kind, "x + flag", {})
        for kind in ("tobit", "heteroskedastic", "interval", "multivariate")
    ),
    ("combination of 'x', 'I\\(x - flag\\)' separates", "tobit", "x + I(x - flag)", {}),
    ("separates selected", "heckman", "x", {"selection": "I(z > 0) ~ z"}),
    ("fitted exactly", "tobit", "latent", {}),
    ("passes through every interval", "interval", "latent", {"scale": None, "subset": DATA.z < 1}),
    ("rho goes to \\+1", "heckman", "x + dummy", {"selection": "I(latent > 0.5) ~ x + dummy"}),
]


@pytest.mark.parametrize(("message", "kind", "regressors", "options"), WARNINGS)
def test_a_likelihood_without_a_maximum_gives_its_cause(message, kind, regressors, options):
    with pytest.warns(ConvergenceWarning, match=message):
        results = build(kind, FLAGGED.assign(wage=DATA.latent), regressors, **options).fit()
    assert not results.mle_retvals["converged"]


def test_a_dummy_of_rows_censored_on_both_sides_does_not_separate():
    assert (
        build("tobit", DATA.assign(dummy=1 * (DATA.y.isin([0, 2.5]) & (DATA.z > 0))))
        .fit()
        .converged
    )


def test_collinear_outcomes_are_named():
    with pytest.warns(ConvergenceWarning, match="errors of 'y', 'twice' become collinear"):
        MultivariateTobit(pd.DataFrame({"y": DATA.y, "twice": 2 * DATA.y}), X).fit()


def test_censored_data_in_a_truncated_model_and_a_heavy_tail_give_warnings():
    with pytest.warns(SpecificationWarning, match="exactly on a limit"):
        TruncatedRegression(DATA.y, X)
    with pytest.warns(ConvergenceWarning, match="sigma goes to infinity"):
        TruncatedRegression(np.exp(2 * DATA.z), X).fit()


def test_labels_stay_text_in_html_and_latex():
    label = r"<b>a_$^{2}~\&"
    results = Tobit(DATA.y.rename(label), X.rename(columns={"x": label})).fit()
    for summary, count in (results.summary(title=label), 3), (results.get_margeff().summary(), 1):
        assert summary.as_text().count(label) == count
        assert summary._repr_html_().count(r"&lt;b&gt;a_$^{2}~\&amp;") == count
        escaped = r"\textless{}b\textgreater{}a\_\$\textasciicircum{}\{2\}\textasciitilde{}"
        assert summary._repr_latex_().count(escaped + r"\textbackslash{}\&") == count
