import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest

from kstats import Cumulants
from kstats.models.cumulants import CumulantsResults, cells
from tests.test_storage import PublicUnpickler

OPTIONS = {
    "jackknife": {},
    "unbiased": {},
    "HAC": {},
    "cluster": {"cov_kwds": {"groups": "firm"}},
    "bootstrap": {"cov_kwds": {"n_resamples": 30}, "rng": 0},
}


class Tagged(Cumulants):
    def __init__(self, data, tag):
        super().__init__(data, numeric_only=True)
        self._tag = tag


@pytest.fixture
def frame():
    data = pd.DataFrame(np.random.default_rng(0).gamma(9, size=(200, 2)), columns=["a", "b"])
    return data.assign(firm=list("vwxyz") * 40)


def model_of(frame):
    return Cumulants(frame, 3, joint=True, weights=np.arange(200) % 3, numeric_only=True)


def stored(value, protocol=None):
    return PublicUnpickler(io.BytesIO(pickle.dumps(value, protocol))).load()


def assert_same(twin, fit):
    assert type(twin) is type(fit)
    assert twin.summary_frame().equals(fit.summary_frame())
    assert twin.cov_params().equals(fit.cov_params())
    assert twin.quantile([0.2, 0.9]).equals(fit.quantile([0.2, 0.9]))
    assert (twin.notes, twin.cov_kwds) == (fit.notes, fit.cov_kwds)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("cov_type", OPTIONS)
def test_stored_results_are_the_same_and_nothing_is_estimated_again(
    frame, cov_type, remove_data, tmp_path, monkeypatch
):
    fit = model_of(frame).fit(cov_type, **OPTIONS[cov_type])
    monkeypatch.delattr(cells, "estimate")
    fit.save(tmp_path / "fit", remove_data=remove_data)
    twins = [stored(fit, protocol) for protocol in range(pickle.HIGHEST_PROTOCOL + 1)]
    twins += [CumulantsResults.load(tmp_path / "fit"), copy.copy(fit), copy.deepcopy(fit)]
    for twin in twins:
        assert_same(twin, fit)
        assert (twin.model.endog is None) == remove_data


@pytest.mark.parametrize("cov_type", OPTIONS)
def test_a_stored_model_fits_the_data_that_it_was_made_with(frame, cov_type):
    model = model_of(frame)
    frame["a"] = frame["a"] ** 2
    assert_same(*(x.fit(cov_type, **OPTIONS[cov_type]) for x in (stored(model), model)))


def test_what_a_user_has_added_is_kept(frame):
    fit = Tagged(frame, "mine").fit()
    fit.remark = "first try"
    twin = pickle.loads(pickle.dumps(fit))
    assert (type(twin.model), twin.model._tag, twin.remark) == (Tagged, "mine", "first try")
    assert_same(twin, fit)


def test_a_stored_expansion_is_the_same():
    law = Cumulants([1, 3, 4, 4, 5, 5, 6, 6, 7, 9]).fit().expanded_normal()
    law.random_state = 1
    twin = stored(law)
    assert twin.rvs(size=3).tolist() == law.rvs(size=3).tolist()
    assert stored(law()).cdf(8) == law.cdf(8)
