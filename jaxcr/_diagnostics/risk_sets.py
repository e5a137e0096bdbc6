"""Who was at risk and who failed at each time, for many data sets at once, and the product-limit estimates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._numerics.arrays import ratio
from .._numerics.bits import as_members, self_consistent_shares


class StepCurve(NamedTuple):
    """One data set's curve at each of its times."""

    estimate: np.ndarray
    variance: np.ndarray
    size: np.ndarray  # the number of uncensored units that would be as informative, for limits at 0 and 1
    # (2, times): the places of the two times between which the curve is not fixed, just before each time; or -1.
    cells: np.ndarray | None = None


class RiskSets:
    """One group's rows (sets, 1, rows), gathered by time into arrays (sets, times).

    A set with fewer distinct times than another repeats its last one, with nobody at risk. With `share`, masked
    failures are shared out among their candidates. Without it they are one more cause, after the others.
    """

    def __init__(self, rows: Rows, n_causes: int, *, share: bool) -> None:
        count = np.ones(rows.time[:, 0].shape) if rows.count is None else rows.count[:, 0]
        time = np.where(count > 0, rows.time[:, 0], 0.0)
        bits = rows.counted_candidates()[:, 0].astype(np.int64) & (1 << n_causes) - 1
        n_sets, n_rows = time.shape
        moments, change = time, count
        if rows.entry is not None:
            # A unit is at risk just after it enters, and always at its own failure.
            entry = np.minimum(rows.entry[:, 0], np.where(bits != 0, np.nextafter(time, 0), time))
            moments = np.concatenate([time, entry], axis=1)
            change = np.concatenate([count, np.where(entry > 0, -count, 0.0)], axis=1)

        order = np.argsort(moments, axis=1)
        ordered = np.take_along_axis(moments, order, axis=1)
        rank = np.empty_like(order)
        np.put_along_axis(
            rank, order, np.cumsum(np.diff(ordered, prepend=ordered[:, :1]) > 0, axis=1), axis=1
        )
        place = rank + np.arange(n_sets)[:, None] * (rank.max() + 1)
        self.time = np.repeat(ordered[:, -1:], rank.max() + 1, axis=1)
        self.time.ravel()[place] = moments
        self.at_risk = np.cumsum(self._gather(place, change)[:, ::-1], axis=1)[:, ::-1]

        failed = bits != 0
        self._place, self._count = place[:, :n_rows][failed], count[failed]
        self.failures = self._gather(self._place, self._count)
        patterns, self._pattern = np.unique(bits[failed], return_inverse=True)
        self._members = as_members(patterns, n_causes).astype(float)
        masked = self._members.sum(axis=1, keepdims=True) > 1
        self.has_masking = bool(masked.any())
        self._shares_out = share and self.has_masking
        if not share:
            self._members = np.concatenate([self._members * ~masked, masked], axis=1)

    @cached_property
    def survival(self) -> np.ndarray:
        """Kaplan and Meier's estimate for the system."""
        return self.product_limit(self.failures)

    def product_limit(self, failures: np.ndarray) -> np.ndarray:
        return np.cumprod(np.maximum(1 - ratio(failures, self.at_risk), 0.0), axis=1)

    @cached_property
    def mass(self) -> np.ndarray:
        """The probability that one failure carries at each time."""
        return ratio(before(self.survival, 1.0), self.at_risk)

    def incidence(self, failures: np.ndarray) -> np.ndarray:
        """Aalen and Johansen's estimate for the cause that has these failures."""
        return np.minimum(np.cumsum(self.mass * failures, axis=1), 1.0)

    def failures_of(self, cause: int) -> tuple[np.ndarray, np.ndarray]:
        """A cause's failures at each time, and the variance that sharing out masked ones adds to them."""
        member = self._members[self._pattern, cause]
        if not self._shares_out:
            return self._gather(self._place, self._count * member), np.zeros(self.time.shape)
        stretch, (responsibility, doubt, inflation) = self._stretches[0], self._sharing(cause)
        doubt *= inflation[..., None]
        index = (self._place // self.time.shape[1], stretch, self._pattern)
        failures, variance = (
            self._gather(self._place, self._count * part[index]) for part in (responsibility, doubt)
        )
        failures[self.inseparable[:, cause]] = np.nan
        return failures, variance

    @property
    def units_at_risk(self) -> np.ndarray:
        """This and what follows, down to `shares_at`, is of the first set, as `Turnbull` gives it too."""
        return self.at_risk[0]

    @property
    def survives(self) -> bool:
        return bool(self.survival[0, -1] > 0)

    @property
    def ended_at(self) -> float | None:
        """When every unit at risk failed, if others entered later."""
        ended = (self.survival[0, :-1] == 0) & (self.at_risk[0, 1:] > 0)
        return float(self.time[0, np.argmax(self.survival[0] == 0)]) if ended.any() else None

    def failures_by_time(self, cause: int | None) -> np.ndarray:
        return (self.failures if cause is None else self.failures_of(cause)[0])[0].copy()

    def survival_steps(self, cause: int | None) -> StepCurve:
        failures, doubt = (self.failures, 0.0) if cause is None else self.failures_of(cause)
        at_risk, estimate = self.at_risk, self.product_limit(failures)
        variance = estimate**2 * np.cumsum(ratio(failures + doubt, at_risk * (at_risk - failures)), axis=1)
        return StepCurve(estimate[0], variance[0], ratio(at_risk, before(estimate, 1.0))[0])

    def incidence_steps(self, cause: int) -> StepCurve:
        of_cause, doubt = self.failures_of(cause)
        at_risk, mass, estimate = self.at_risk, self.mass, self.incidence(of_cause)

        def total(terms: np.ndarray) -> np.ndarray:
            return np.cumsum(terms, axis=1)

        # The sums over earlier times s of (F(t) - F(s))^2 and F(t) - F(s), multiplied out to take one pass.
        greenwood = ratio(self.failures, at_risk * (at_risk - self.failures))
        cross = mass * ratio(of_cause, at_risk)
        variance = (
            estimate**2 * total(greenwood)
            - 2 * estimate * total(estimate * greenwood + cross)
            + total(estimate**2 * greenwood + 2 * estimate * cross)
            + total(mass**2 * (of_cause * (1 - ratio(of_cause, at_risk)) + doubt))
        )
        return StepCurve(estimate[0], variance[0], ratio(1.0, mass)[0])

    def shares_at(self, time: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the first set would divide a failure of these candidates (failures, causes), and the variances."""
        stretch, _, shares = self._stretches
        by_time = np.zeros(self.time.size, int)
        by_time[self._place] = stretch
        place = np.maximum(np.searchsorted(self.time[0], time, side="right") - 1, 0)
        near = np.maximum.accumulate(by_time)[place]
        weights = np.maximum(shares[0, near], 1e-12) * members
        divided = weights / weights.sum(axis=1, keepdims=True)
        inflation = np.stack([self._sharing(cause)[2][0, near] for cause in range(members.shape[1])], axis=1)
        return divided, divided * (1 - divided) * inflation

    def _sharing(self, cause: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A cause's part of each pattern in each stretch, its variance, and the factor by which that is too small."""
        _, units, shares = self._stretches
        totals = shares @ self._members.T
        responsibility = ratio(shares[..., cause, None] * self._members[:, cause], totals)
        doubt = responsibility * (1 - responsibility)
        # Shares estimated from fewer failures vary more, by the ratio of complete to observed information.
        complete = units.sum(axis=-1) * shares[..., cause] * (1 - shares[..., cause])
        observed = np.maximum(complete - (units * doubt).sum(axis=-1), ratio(complete, units.sum(axis=-1)))
        return responsibility, doubt, ratio(complete, observed)

    @cached_property
    def inseparable(self) -> np.ndarray:
        """The causes (sets, causes) that get a share of the failures but are never seen apart from another."""
        if not self._shares_out:
            return np.zeros((len(self.time), self._members.shape[1]), bool)
        _, units, shares = self._stretches
        seen = units.any(axis=1).astype(float)
        apart = [
            (seen @ (self._members != member[:, None]) == 0).sum(axis=1) == 1 for member in self._members.T
        ]
        return ~np.stack(apart, axis=1) & (shares.max(axis=1) > 1e-3) & (seen @ self._members > 0)

    @cached_property
    def _stretches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each failure's stretch of time, the units (sets, stretches, patterns), and the causes' shares there.

        The m failures that say something of their cause make sqrt(m) stretches, so that both the number of
        stretches and the failures in each grow with the data, and the shares follow the ratio of the hazards.
        """
        informative = ~self._members.all(axis=1)
        telling = self._gather(self._place, self._count * informative[self._pattern])
        total = telling.sum(axis=1, keepdims=True)
        wanted = np.maximum(np.floor(np.sqrt(total)), 1)
        # A time without a telling failure joins the stretch of the last one before it.
        start = np.maximum.accumulate(np.where(telling > 0, np.cumsum(telling, axis=1) - telling, 0), axis=1)
        numbers = ratio(start * wanted, total).astype(int)
        numbers = np.cumsum(np.diff(numbers, prepend=0) > 0, axis=1)
        stretch = numbers.ravel()[self._place]
        units = np.zeros((len(total), numbers.max() + 1, len(self._members)))
        np.add.at(units, (self._place // self.time.shape[1], stretch, self._pattern), self._count)

        telling_units, even = units * informative, np.ones((len(total), 1, self._members.shape[1]))
        overall = self_consistent_shares(
            telling_units.sum(axis=1, keepdims=True), self._members, even / even.shape[-1]
        )
        return stretch, units, self_consistent_shares(telling_units, self._members, overall)

    def _gather(self, place: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = np.bincount(place.ravel(), values.ravel(), self.time.size)
        return sums.reshape(self.time.shape).astype(float, copy=False)


def before(curve: np.ndarray, start: float) -> np.ndarray:
    """A step function's values just before each time."""
    return np.concatenate([np.full((*curve.shape[:-1], 1), start), curve[..., :-1]], axis=-1)
