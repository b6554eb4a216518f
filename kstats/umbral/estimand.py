"""What an estimator estimates."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

from kstats.combinatorics.multisets import MultiIndex

Kind: TypeAlias = Literal["cumulants", "moment", "covariance", "standardized", "sample moment"]


class Estimand(NamedTuple):
    """A property of the population that has an estimator in power sums.

    Attributes
    ----------
    kind
        "cumulants" is the product of the cumulants in `factors`, "moment" is the central moment of
        its one factor, and "covariance" is the covariance of the k-statistics of its two.
        Those have unbiased estimators. "standardized" is one cumulant over the matching powers of
        the standard deviations, and "sample moment" is a central moment with the divisor n.
    factors
        Non-zero multi-indices, with one entry per variable.
    """

    kind: Kind
    factors: tuple[MultiIndex, ...]

    @property
    def order(self) -> MultiIndex:
        """The degree in each variable."""
        return tuple(map(sum, zip(*self.factors, strict=True)))

    @property
    def least_count(self) -> int:
        """The fewest observations that give an estimate."""
        if self.kind == "sample moment":
            return 1
        return max(sum(self.order), 2 * (self.kind == "standardized"))

    @property
    def has_floor(self) -> bool:
        """Whether the accuracy contract gives it an absolute tolerance too."""
        return len(self.factors) == 1 and sum(self.order) > 1

    @property
    def unscaled(self) -> Estimand:
        """The cumulant that is standardized; or any other estimand as it is."""
        return Estimand("cumulants", self.factors) if self.kind == "standardized" else self

    @property
    def is_kstat(self) -> bool:
        """Whether this is a single cumulant."""
        return self.kind == "cumulants" and len(self.factors) == 1

    def on(self, variables: list[int]) -> Estimand:
        """The same estimand with its variables selected or reordered."""
        factors = (tuple(factor[j] for j in variables) for factor in self.factors)
        return Estimand(self.kind, tuple(sorted(factors, reverse=True)))

    def pattern(self) -> tuple[Estimand, list[int]]:
        """The estimand on the variables that it uses, by descending order, and which they are."""
        order = self.order
        variables = sorted((j for j, used in enumerate(order) if used), key=lambda j: -order[j])
        return self.on(variables), variables
