"""The fixed-point iteration for Weibull causes of one shape (Kundu and Sarhan, 2006, sections 3 and 5).

Given the shape k, a group's total rate is its failures over its sum of t^k, and the causes divide that in
proportions that do not depend on k. What is left is k = w(k), where 1 / w(k) is the mean log time weighted by
t^k less the mean log time of the failures, averaged over the groups that have this shape.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._data.rows import Rows
from ..._errors import InputError
from ..._model.layout import Layout
from ..._model.power_laws import PowerLaws, power_laws
from ..._numerics.arrays import ratio
from ..._numerics.bits import as_members, self_consistent_shares

_MAX_STEPS, _MAX_SHARING_STEPS = 500, 20_000
_TOLERANCE = 1e-12
_CURE = 'Use method="em" or "newton".'


def check_applies(layout: Layout) -> PowerLaws:
    laws = power_laws(layout)
    if laws is None or (laws.shape != laws.shape[:, :1]).any() or np.ptp(np.nan_to_num(laws.known_shape)) > 0:
        raise InputError(
            "The fixed-point iteration needs Weibull causes that have one shape within a group, as in "
            f'cr.Model("weibull", shared=["shape"]). {_CURE}'
        )
    if laws.level.max() >= layout.structure.n_free:
        raise InputError(f"The fixed-point iteration cannot hold a rate or a scale fixed. {_CURE}")
    patterns = np.unique(np.column_stack([laws.level, laws.shape[:, 0]]), axis=0)
    if sum(len(set(pattern[:-1])) for pattern in patterns.tolist()) > len(np.unique(laws.level)):
        raise InputError(
            "The fixed-point iteration needs groups that pool a rate or a scale to pool every parameter of "
            f"every cause. {_CURE}"
        )
    return laws


def fixed_point(layout: Layout, rows: Rows, cells: np.ndarray) -> tuple[np.ndarray, int]:
    """The free coordinates of `cells` (groups, causes), and the steps taken, for one set's rows (groups, rows).

    The other coordinates are 0, and a shape that the iteration does not settle on is NaN.
    """
    laws, structure = check_applies(layout), layout.structure
    x, steps = np.zeros(structure.n_free), 0
    alike = (laws.level[:, None] == laws.level).all(axis=2)
    leaders = np.unique(alike.argmax(axis=1))
    samples = {g: PooledGroups(rows.take(alike[g]), cells[g]) for g in leaders.tolist() if cells[g].any()}
    for slot in {laws.shape[group, 0] for group in samples}:
        with_shape = {group: sample for group, sample in samples.items() if laws.shape[group, 0] == slot}
        shape = laws.known_shape[0, 0]
        if slot >= 0:
            shape, taken = common_shape(list(with_shape.values()))
            x[slot], steps = math.log(shape), max(steps, taken)
        for group, sample in with_shape.items():
            with np.errstate(divide="ignore"):
                log_rates = np.log(sample.failures * sample.proportions(laws.level[group]))
            log_rates -= sample.exposure(shape)[0]
            for cause in np.flatnonzero(cells[group]):
                law = structure.families[cause].power_law
                assert law
                x[laws.level[group, cause]] = law.level_coordinate(log_rates[cause], shape)
    return x, steps


class PooledGroups:
    """The rows of groups that have the same parameters. A failure of a cause not in `causes` is censored."""

    def __init__(self, rows: Rows, causes: np.ndarray) -> None:
        rows = rows.take(rows.count > 0)
        patterns, which = np.unique(rows.candidates, return_inverse=True)
        members = (as_members(patterns, len(causes)) & causes).astype(float)
        failed = members.any(axis=1)
        self._causes, self._members = causes, members[failed]
        self._units = np.bincount(which, rows.count)[failed]
        self.failures = self._units.sum()

        # Times count as shares of the longest, so that no power of them overflows.
        self._log_unit = math.log(rows.time.max())
        ends, self._weight = rows.time, rows.count
        if rows.entry is not None:
            ends, self._weight = np.append(ends, rows.entry), np.append(rows.count, -rows.count)
        log_ends = np.log(np.where(ends > 0, ends, 1.0)) - self._log_unit
        self._centre = (rows.count * failed[which]) @ log_ends[: len(which)] / self.failures
        self._log_ends, self._weight = log_ends[ends > 0], self._weight[ends > 0]

    def exposure(self, shape: float) -> tuple[float, float]:
        """The log of the sum of t^shape since entry, and this sample's 1 / w(shape)."""
        powers = self._weight * np.exp(shape * self._log_ends)
        total = powers.sum()
        return np.log(total) + shape * self._log_unit, powers @ self._log_ends / total - self._centre

    def proportions(self, levels: np.ndarray) -> np.ndarray:
        """Each cause's part of the total rate. The first pass gives the answer if no cause is tied or in a set."""
        tied = (levels[:, None] == levels) & self._causes
        telling = self._members.sum(axis=1) < self._causes.sum()
        return self_consistent_shares(
            self._units[telling], self._members[telling], self._causes / self._causes.sum(),
            tied=ratio(tied, tied.sum(axis=1, keepdims=True)).T * self._causes, steps=_MAX_SHARING_STEPS,
        )  # fmt: skip


def common_shape(samples: Sequence[PooledGroups], start: float = 1.0) -> tuple[float, int]:
    """The root of k = w(k), and the steps taken.

    Undamped, k <- w(k) can swing ever wider, and w can be negative. So k moves only part of the way to w(k), in
    logs. The part is halved after a step that overshoots, and grows after one that falls well short.
    """
    failures = sum(sample.failures for sample in samples)
    shape, damping, last_gap = start, 0.5, 0.0
    for step in range(_MAX_STEPS):
        inverse = sum(sample.failures * sample.exposure(shape)[1] for sample in samples) / failures
        gap = -math.log(max(shape * inverse, 0.1))
        if abs(gap) < _TOLERANCE:
            return shape, step
        if gap * last_gap < 0:
            damping /= 2
        elif abs(gap) > abs(last_gap) / 2 > 0:
            damping *= 1.3
        shape, last_gap = shape * math.exp(min(max(damping * gap, -1.0), 1.0)), gap
    return math.nan, _MAX_STEPS
