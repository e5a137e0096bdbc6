"""Exact results for uncensored exponential lives with masked causes (Kundu and Basu, 2000).

Of n failures, m have a known cause. The total time is a gamma variable and, independently of it, the number
known to be of one cause is binomial. Everything here follows from that.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._data.data import Data
from .._data.preparation import prepare
from .._data.rows import Rows
from .._errors import InputError, check_positive, check_whole
from .._likelihood.features import EXACT_ESTIMATES
from .._limits import MAX_ROWS
from .._model.model import as_model
from .._numerics.bits import is_masked
from .._text import is_number

# Binomial terms further out than this many standard deviations are below the smallest float.
_FULL_REACH = 38.0
_TERMS_AT_ONCE = 2**20


def exact_estimates(data: Data, *, shape: float = 1.0) -> dict[str, Any]:
    """Closed-form estimates for uncensored data in which each cause has H = rate * t^shape.

    With r of the m known causes being this one, the maximum-likelihood `rate` is n r / (m sum t^shape).
    `rate_umvue` has n - 1 in place of n, and is the unbiased estimate of least variance. `mean_life` and
    `relative_risk` are maximum-likelihood estimates; the first is NaN if r is 0.

    Args:
        data: Failures whose causes are known or "?".
        shape: The known Weibull shape that all causes have. 1 is the exponential.

    Returns:
        `result[cause][name]`, or `result[group][cause][name]`.

    Raises:
        InputError: If units are censored or entered late, or a failure has a set of candidates.

    >>> found = exact_estimates(Data([1.0, 2.0, 3.0, 4.0], ["a", "a", "b", "?"]))
    >>> print(round(found["a"]["mean_life"], 6), round(found["a"]["rate_umvue"], 6))
    3.75 0.2
    """
    from scipy.special import gammaln, logsumexp

    shape = check_positive(shape, "shape")
    layout, rows = prepare(data, as_model("exponential"))
    by_group = []
    for group in range(layout.structure.n_groups):
        (n,), (known,) = tally(rows, group, len(layout.causes), "The closed form", "Use cr.fit.")
        EXACT_ESTIMATES.require(layout.structure, rows)
        if not known.any():
            where = f" in group {layout.groups[group]!r}" if layout.groups else ""
            raise InputError(
                f"No failure{where} has a known cause, so the causes' rates have no estimate. Use cr.fit for "
                "the life of the system."
            )
        risk = known / known.sum()
        with np.errstate(divide="ignore", over="ignore"):
            log_total = logsumexp(shape * np.log(rows.time[0, group]) + np.log(rows.count[0, group]))
            log_rate = np.log(n * risk) - log_total
            columns = {
                "rate": np.exp(log_rate),
                "rate_umvue": np.exp(log_rate) * ((n - 1) / n if n > 1 else np.nan),
                "mean_life": np.where(known > 0, np.exp(gammaln(1 + 1 / shape) - log_rate / shape), np.nan),
                "relative_risk": risk,
            }
        by_group.append(
            {
                c: {name: float(column[j]) for name, column in columns.items()}
                for j, c in enumerate(layout.causes)
            }
        )
    return dict(zip(layout.groups, by_group, strict=True)) if layout.groups else by_group[0]


class MeanLifeDistribution:
    """The exact law of one exponential cause's estimated mean life, given that the cause was seen at all.

    It is a mixture of gamma distributions, one for each number of failures known to be of that cause.

    Args:
        means: The true mean lives of the causes. The first is the one that is estimated.
        n: The number of units, all of which fail.
        masked: How many of the failures have an unknown cause.

    Raises:
        InputError: If a mean is not positive, or no cause is known.

    >>> round(MeanLifeDistribution([1.0, 2.5], n=10, masked=1).bias, 4)
    0.0572
    """

    def __init__(self, means: Sequence[float], *, n: int, masked: int = 0) -> None:
        if np.ndim(means) != 1 or not len(means):
            raise InputError(f"means must list each cause's mean life, as in [1.0, 2.5], not {means!r}.")
        self.means = tuple(check_positive(mean, "Each mean life") for mean in means)
        self.n, self.masked = check_whole(n, "n", most=MAX_ROWS), check_whole(masked, "masked", least=0)
        if self.masked >= self.n:
            raise InputError(f"masked must be below n, so that some cause is known, not {masked} of {n}.")
        known, odds = self.n - self.masked, sum(self.means[0] / mean for mean in self.means[1:])
        seen, log_chances = seen_chances(np.array(known), np.array(1.0), np.array(odds), _FULL_REACH)
        self._log_chances = log_chances
        # The estimate, in units of the true mean, is a standard gamma variable over one of these.
        self._rates = (1 + odds) * self.n * seen / known

    def __repr__(self) -> str:
        return f"MeanLifeDistribution({list(self.means)}, n={self.n}, masked={self.masked})"

    def pdf(self, value: Any) -> Any:
        """The estimate's density.

        Args:
            value: One value of the estimate, or an array of them.

        Returns:
            Numbers in the shape of `value`.

        >>> import jaxcr as cr
        >>> law = cr.MeanLifeDistribution([1.0, 2.5], n=10, masked=1)
        >>> print(round(law.pdf(1.0), 4))
        1.0325
        """
        from scipy.stats import gamma

        return self._mix(
            value, lambda z: gamma.pdf(np.minimum(z, 1e300), self.n) * self._rates / self.means[0]
        )

    def cdf(self, value: Any) -> Any:
        """The chance that the estimate is at most `value`.

        Args:
            value: One value of the estimate, or an array of them.

        Returns:
            Numbers in the shape of `value`.

        >>> import jaxcr as cr
        >>> law = cr.MeanLifeDistribution([1.0, 2.5], n=10, masked=1)
        >>> print(round(law.cdf(1.0), 4))
        0.5273
        """
        from scipy.stats import gamma

        return self._mix(value, lambda z: gamma.cdf(z, self.n), most=1.0)

    def sf(self, value: Any) -> Any:
        """The chance that the estimate exceeds `value`, accurate far into the tail.

        Args:
            value: One value of the estimate, or an array of them.

        Returns:
            Numbers in the shape of `value`.

        >>> import jaxcr as cr
        >>> law = cr.MeanLifeDistribution([1.0, 2.5], n=10, masked=1)
        >>> print(round(law.sf(1.0), 4))
        0.4727
        """
        from scipy.stats import gamma

        return self._mix(value, lambda z: gamma.sf(z, self.n), most=1.0)

    def moment(self, order: float) -> float:
        """The mean of a power of the estimate.

        Args:
            order: The power. -1 gives the mean of the estimated rate.

        Returns:
            One number.

        Raises:
            InputError: If the order is no finite number.

        >>> import jaxcr as cr
        >>> law = cr.MeanLifeDistribution([1.0, 2.5], n=10, masked=1)
        >>> round(law.moment(1), 4)
        1.0572
        """
        from scipy.special import gammaln, logsumexp

        if not (is_number(order) and math.isfinite(order)):
            raise InputError(f"order must be a finite number, not {order!r}.")
        if order <= -self.n:
            return math.inf
        log_scales = math.log(self.means[0]) - np.log(self._rates)
        log_mixture = logsumexp(self._log_chances + order * log_scales)
        with np.errstate(over="ignore"):
            return float(np.exp(gammaln(self.n + order) - gammaln(self.n) + log_mixture))

    @property
    def mean(self) -> float:
        return self.means[0] + self.bias

    @property
    def bias(self) -> float:
        """The mean of the estimate less the true mean life."""
        return self.means[0] * float(np.exp(self._log_chances) @ (self.n / self._rates - 1))

    @property
    def variance(self) -> float:
        # Within plus between the components, since a difference of moments cancels when n is large.
        centres = self.means[0] * self.n / self._rates
        return float(np.exp(self._log_chances) @ (centres**2 / self.n + (centres - self.mean) ** 2))

    def _mix(self, value: Any, component: Callable[[np.ndarray], np.ndarray], most: float = np.inf) -> Any:
        try:
            points = np.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"value must be a number or an array of numbers, not {value!r}.") from None
        blocks = np.array_split(points.ravel(), 1 + points.size * len(self._rates) // _TERMS_AT_ONCE)
        with np.errstate(over="ignore"):
            mixed = [
                component(np.outer(block / self.means[0], self._rates)) @ np.exp(self._log_chances)
                for block in blocks
            ]
        result = np.minimum(np.concatenate(mixed), most).reshape(points.shape)
        return result if result.ndim else float(result)


def seen_chances(
    known: np.ndarray, this_cause: np.ndarray, others: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """How many of `known` failures can be of a cause, given that one is, and the log of each number's chance.

    `this_cause` and `others` are rates. The numbers lie along a new last axis, and cover `reach` standard deviations.
    """
    from scipy.special import gammaln, log_softmax, xlogy

    known, this_cause, others = (
        known[..., None],
        (this_cause / (this_cause + others))[..., None],
        (others / (this_cause + others))[..., None],
    )
    # Bernstein's inequality: the second term covers a binomial that is far from normal.
    half = reach * np.sqrt(known * this_cause * others) + reach**2 / 3
    first = np.maximum(np.floor(known * this_cause - half), 1)
    width = int((np.minimum(np.ceil(known * this_cause + half), known) - first).max(initial=0)) + 1
    seen = first + np.arange(width)
    rest = np.maximum(known - seen, 0)
    log_terms = xlogy(seen, this_cause) + xlogy(rest, others) - gammaln(seen + 1) - gammaln(rest + 1)
    return seen, log_softmax(np.where(seen <= known, log_terms, -np.inf), axis=-1)


def tally(rows: Rows, group: int, n_causes: int, method: str, cure: str) -> tuple[np.ndarray, np.ndarray]:
    """One group's failures (sets), and those known to be of each cause (sets, causes).

    Refuses the rows that the exact theory does not cover.
    """
    of_group = rows.take((slice(None), group))
    every = (1 << n_causes) - 1
    bits = of_group.counted_candidates() & every
    count = np.ones(bits.shape) if of_group.count is None else of_group.count
    for found, what in (
        ((bits == 0) & (of_group.time > 0), "some units are censored"),
        (False if of_group.entry is None else of_group.entry > 0, "some units entered late"),
        (
            False if of_group.after is None else (bits != 0) & (of_group.after < of_group.time),
            "some units failed between inspections",
        ),
        (is_masked(bits) & (bits != every), "some failures have a set of candidate causes"),
    ):
        if (found & (count > 0)).any():
            raise InputError(
                f"{method} needs every unit watched from new until it fails, of a cause that is known or "
                f"'?', but {what}. {cure}"
            )
    known = np.stack([(count * (bits == 1 << cause)).sum(axis=1) for cause in range(n_causes)], axis=1)
    return (count * (bits != 0)).sum(axis=1), known
