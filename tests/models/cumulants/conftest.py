import warnings

import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning


@pytest.fixture(autouse=True)
def _no_unexpected_estimation_warning(request):
    if not request.node.get_closest_marker("filterwarnings"):
        warnings.simplefilter("error", EstimationWarning)
