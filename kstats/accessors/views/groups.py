"""``df.kstat.groupby(...)`` and ``df.kstat.resample(...)``."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from kstats._names import unnamed
from kstats._typing import Order
from kstats._validation import as_choice, split_off
from kstats.accessors.request import Settings
from kstats.accessors.verbs import Joint, Marginal, PartialView, Verbs
from kstats.accessors.views.base import LabelledCells
from kstats.accessors.views.windows import Windowed

if TYPE_CHECKING:
    from kstats.accessors.grouping import Grouping
    from kstats.models.cumulants import GroupedCumulantsResults


@unnamed
class Resampled(Windowed[Marginal, Joint]):
    """A view whose rows can be cut into periods of time."""

    def resample(
        self,
        rule: str | timedelta | pd.offsets.BaseOffset,
        closed: Literal["right", "left"] | None = None,
        label: Literal["right", "left"] | None = None,
        convention: Literal["start", "end", "s", "e"] = "start",
        on: Hashable = None,
        level: Hashable = None,
        origin: str | datetime = "start_day",
        offset: str | timedelta | None = None,
        group_keys: bool = False,
    ) -> GroupBy:
        """The same verbs in periods of time. A period with no rows gets NaN.

        Parameters
        ----------
        rule : str, timedelta or offset
            The length of a period, such as "ME" for months.
        closed : {"right", "left"}, optional
            Which end a period includes. The default depends on the rule, as in pandas.
        label : {"right", "left"}, optional
            Which end labels a period, likewise.
        convention : {"start", "end", "s", "e"}, default "start"
            For a PeriodIndex, which end of its periods counts.
        on : label, optional
            The column of times. By default they are the index.
        level : int or label, optional
            The level of the index that holds the times.
        origin : str or datetime, default "start_day"
            Where the periods start from.
        offset : str or timedelta, optional
            A time to add to the origin.
        group_keys : bool, default False
            Changes nothing, as in pandas' ``var()``.

        Returns
        -------
        GroupBy
            A view with the verbs `kstat`, `kurt` and so on, and with `fit` and `transform`.

        References
        ----------
        .. [1] The pandas API reference, `pandas.DataFrame.resample`.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> days = pd.date_range("2024-01-29", periods=6)
        >>> pd.Series([1, 2, 6, 3, 7, 8], days).kstat.resample("MS").skew().round(4).tolist()
        [1.4579, -1.4579]
        """
        from kstats.accessors.resampling import resample_rows

        self._check_rows()
        shared: Any = {"closed": closed, "label": label, "level": level}
        shared |= {"origin": origin, "offset": offset}
        if convention != "start":  # pandas 2.2 warns of any that is given
            shared["convention"] = convention
        # pandas checks the arguments, and reads the rule: "Y" means a year only for periods.
        frequency = self._data.iloc[:0].resample(rule, on=on, **shared).freq
        periods = pd.Grouper(freq=frequency, key=on, **shared)
        return GroupBy(
            self._data, self._selection, resample_rows(self._data, periods, self._grouping)
        )


class GroupBy(Resampled[pd.Series | pd.DataFrame, pd.Series], PartialView):
    """The verbs of ``df.kstat`` within groups, with the shape and labels of ``groupby().var()``.

    ``groupby`` and ``resample`` return one. Index it with a label or a list to select columns.

    References
    ----------
    .. [1] The pandas API reference, `pandas.DataFrame.groupby`.

    Examples
    --------
    >>> import pandas as pd
    >>> import kstats
    >>> df = pd.DataFrame({"firm": list("aaabbb"), "sales": [1, 2, 6, 3, 7, 8]})
    >>> df.kstat.groupby("firm")["sales"].kstat([2, 3])
    order    2     3
    firm
    a      7.0  27.0
    b      7.0 -27.0
    """

    _grouping: Grouping

    def transform(self, verb: str, *args: object, **options: Any) -> pd.Series | pd.DataFrame:
        """The estimate of each row's group, for every row.

        Parameters
        ----------
        verb : str
            The name of a verb, such as "kstat", "hstat" or "joint".
        *args, **options
            Its arguments.

        Returns
        -------
        Series or DataFrame
            With the index of the data, like pandas' ``groupby().transform("var")``. A row whose
            key is missing gets NaN, unless ``dropna=False`` gave it a group.

        References
        ----------
        .. [1] The pandas API reference, `pandas.core.groupby.DataFrameGroupBy.transform`.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"firm": list("ababab"), "sales": [1, 3, 2, 7, 6, 8]})
        >>> df.kstat.groupby("firm")["sales"].transform("kstat", 3).tolist()
        [27.0, -27.0, 27.0, -27.0, 27.0, -27.0]
        """
        if not isinstance(verb, str):
            raise TypeError(f"verb must be the name of a verb, such as 'kstat', and not {verb!r}.")
        as_choice(verb, "verb", [name for name in dir(Verbs) if not name.startswith("_")])
        view, codes = copy.copy(self), self._grouping.to_dict()["codes"]
        view._grouping = self._grouping._replace(as_index=True)
        by_group: pd.Series | pd.DataFrame = getattr(view, verb)(*args, **options)
        return by_group.reset_index(drop=True).reindex(codes).set_axis(self._data.index)

    def fit(self, order: Order | Sequence[Order] = 4, **options: Any) -> GroupedCumulantsResults:
        """Cumulants with standard errors in each group, in one table.

        Each group gets what ``df.kstat.fit`` gives on its rows alone. One that is too small gets
        NaN, and a warning names it.

        Parameters
        ----------
        order : int, mapping or list, default 4
            Every order up to this one, or the orders in a list. A mapping by column label, such as
            ``{"a": 2, "b": 1}``, names one joint cumulant, and a list of mappings names several.
        **options
            Those of `kstats.Cumulants` and of its ``fit``, such as `standardized`, `weights` and
            `cov_type`. Weights and clusters have an entry for each row of the whole frame.

        Returns
        -------
        GroupedCumulantsResults
            With ``summary_frame()``, ``plot()`` and ``test_equal()``, all labelled by the keys
            whatever `as_index` says. Index it with a key for one group's results.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorems 3.3 and 5.3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"firm": list("aaaabbbb"), "sales": [1, 2, 6, 3, 3, 7, 8, 14]})
        >>> df.kstat.groupby("firm")["sales"].fit(2).bse.round(2)
                k1     k2
        firm
        a     1.08   4.04
        b     2.27  17.90
        """
        from kstats.models.cumulants import fit_groups

        data = self._variables(Settings())

        def resolved(value: Any, name: str) -> Any:
            """A column that is a key, or is not selected, must be passed by its values."""
            is_variable = isinstance(value, str) and self._selection is None and data.ndim == 2
            return value if is_variable and value in data else split_off(self._data, value, name)[1]

        options["weights"] = resolved(options.get("weights"), "weights")
        if "groups" in (given := options.get("cov_kwds") or {}):
            options["cov_kwds"] = {**given, "groups": resolved(given["groups"], "groups")}
        return fit_groups(data, order, self._grouping.labels, self._grouping.rows(), options)

    def _description(self) -> str:
        return f"kstat view of {len(self._grouping.labels):,} groups"

    def _cells(self) -> LabelledCells:
        groups, codes, labels, *_ = self._grouping
        return LabelledCells(groups.runs(codes), labels, groups.arrange)
