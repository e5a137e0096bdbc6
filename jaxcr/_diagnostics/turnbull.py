"""Turnbull's estimate for rows that failed between inspections, by cause as in Hudgens, Satten and Longini (2001)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from .._data.rows import Rows
from .._errors import warn
from .._numerics.arrays import ratio
from .._numerics.bits import as_members, is_masked
from .npmle import DIRECT, ENDED, TOLERANCE, AtomSpans, Cells, maximise, solver
from .risk_sets import RiskSets, StepCurve, before

# With a large support, the variance is solved for at this many times and interpolated.
_FEW_KNOTS = 30


class Turnbull:
    """One group's rows (1, 1, rows), and the masses that they give to each cause between each two times.

    Atom 2i + 1 is time i, and atom 2i the stretch before it. The units that outlive the last time are in the last
    atom, under a cause of their own. A cell's mass is spread evenly over it, where the data do not place it.
    """

    def __init__(self, rows: Rows, n_causes: int, *, share: bool) -> None:
        flat = rows.take((0, 0))
        entry = np.zeros_like(flat.time) if flat.entry is None else flat.entry
        self.time = np.unique(np.concatenate([flat.time, flat.after, entry, [0.0]]))
        self._start = np.searchsorted(self.time, entry.min())
        self._atoms = 2 * len(self.time) + 1
        # Causes' shares of the failures change slowly, so the middles of the intervals serve to find them.
        middles = rows._replace(time=(rows.time + rows.after) / 2, after=None)
        self._middles = RiskSets(middles, n_causes, share=share)
        self.has_masking, self.inseparable = self._middles.has_masking, self._middles.inseparable
        spans = self._with_shares(_spans(flat, self.time, entry, n_causes, share=share))

        self._given, self.ended_at = spans, None
        while True:
            spans = spans._replace(
                entry=np.where(spans.entry > self._cells(spans).start.min(), spans.entry, 0)
            )
            self._likelihood, self._mass, miss = maximise(spans, self._cells(spans), self._atoms)
            reached = self._likelihood.chances(self._mass)[1] >= ENDED
            if reached.all():
                break
            self.ended_at = self.time[(spans.entry[~reached].min() - 1) // 2]
            spans = spans.take(reached)
        if miss > 100 * TOLERANCE:
            warn(
                f"The nonparametric estimate misses the conditions of a maximum by {miss:.1g}, so its curves are "
                "approximate. Round the times, or start the analysis at an age with more units at risk."
            )
        self._tabulate()

    def failures_by_time(self, cause: int | None) -> np.ndarray:
        """The failures to expect, given the rows, since the time before."""
        return self._spread @ (self._share(cause) * self._expected)

    def survival_steps(self, cause: int | None) -> StepCurve:
        own, every, alive = self._spread @ (self._share(cause) * self._mass), self._every, self._alive
        start = alive + every
        with np.errstate(divide="ignore", invalid="ignore"):
            # Between two inspections the causes act together, so each takes its share of the cumulative hazard.
            together = self._inexact(None) & (own > 0) & (own < every * (1 - 1e-12))
            part, whole, left = ratio(own, every), np.log(alive / start), alive + (every - own)
            terms = np.where(together, part * whole, np.log(left / start))
            slopes = (
                np.where(together, whole / every, -1 / left),
                np.where(together, -part * (whole / every + 1 / alive), 0.0),
                np.where(together, part / alive - part / start, 1 / left - 1 / start),
            )
        terms = np.where(together & (alive == 0), np.nan, np.where(own > 0, terms, 0.0))
        # If the last units failed of several causes in one interval, nothing says how long each would have taken.
        estimate = np.exp(np.cumsum(terms))
        in_own, in_every, in_start = (np.where(np.isfinite(slope), slope, 0.0) for slope in slopes)

        def gradient(last: int) -> np.ndarray:
            upto = np.arange(len(estimate)) <= last
            onward = np.cumsum(in_start * upto)
            through = self._spread.T @ (in_every * upto + onward) + self._outlives * onward[-1]
            return estimate[last] * (through + self._share(cause) * (self._spread.T @ (in_own * upto)))

        variance = self._variance(1 - estimate, gradient) + estimate**2 * self._doubt(cause, latent=True)
        return self._steps(cause, estimate, variance, estimate > 0.5)

    def incidence_steps(self, cause: int) -> StepCurve:
        estimate = np.minimum(np.cumsum(self._spread @ (self._share(cause) * self._mass)), 1.0)

        def gradient(last: int) -> np.ndarray:
            return self._share(cause) * (self._spread.T @ (np.arange(len(estimate)) <= last)) - estimate[last]

        variance = self._variance(estimate, gradient) + self._doubt(cause, latent=False)
        return self._steps(cause, estimate, variance, estimate < 0.5)

    def _with_shares(self, rows: AtomSpans) -> AtomSpans:
        """Share out first each masked row that spans no failure of fewer candidates.

        The maximum would give all such rows to whichever cause one wide interval around them had.
        """
        failed, lone = ~rows.members[:, -1], np.zeros(len(rows.units), bool)
        for pattern in np.unique(rows.members[failed & (rows.members.sum(axis=1) > 1)], axis=0):
            same = (rows.members == pattern).all(axis=1)
            inner = rows.take(~(rows.members & ~pattern).any(axis=1) & ~same)
            first_stop = np.full(self._atoms, self._atoms + 1)
            np.minimum.at(first_stop, inner.start, inner.stop)
            lone |= same & (np.minimum.accumulate(first_stop[::-1])[::-1][rows.start] > rows.stop)
        self._shared = rows.take(lone)
        if not lone.any():
            return rows
        shares = self._shares_of(self._shared)[0]
        row, cause = np.nonzero(shares > 1e-4)
        parts = self._shared.take(row)._replace(
            members=cause[:, None] == np.arange(rows.members.shape[1]),
            units=self._shared.units[row] * shares[row, cause],
        )
        return AtomSpans(*map(np.concatenate, zip(rows.take(~lone), parts, strict=True)))

    def _shares_of(self, rows: AtomSpans) -> tuple[np.ndarray, np.ndarray]:
        return self._middles.shares_at(self._middle(rows), rows.members[:, :-1])

    def _middle(self, rows: AtomSpans) -> np.ndarray:
        return (self.time[np.maximum(rows.start - 1, 0) // 2] + self.time[(rows.stop - 1) // 2]) / 2

    def _cells(self, rows: AtomSpans) -> Cells:
        """Mass lies only where a row's start is next followed by a row's stop or an entry, inside a failed row."""
        failed, last = ~rows.members[:, -1], self._atoms - 1
        inside, found = rows.cover(failed.astype(float), self._atoms) > 0.5, []
        for cause, held in enumerate(rows.members.T[:-1]):
            stops = np.unique(np.concatenate([rows.stop[held], rows.entry]))
            starts = np.unique(rows.start[held])
            stop = stops[np.searchsorted(stops, starts, side="right")]
            kept = (stop <= np.append(starts[1:], self._atoms)) & inside[cause, starts]
            found.append([np.full(kept.sum(), cause), starts[kept], stop[kept]])
        found.append([np.array([value]) for value in (len(found), last, last + 1)])
        return Cells(*map(np.concatenate, zip(*found, strict=True)))

    def _tabulate(self) -> None:
        rows, cells = self._likelihood.rows, self._likelihood.cells
        gain, loss = self._likelihood.gain_and_loss(self._mass, self._atoms)
        # What a little mass elsewhere would cost. For units that all did alike, it is their number.
        self._slack = np.maximum(loss - gain[:-1], 0.0)
        self._mass = self._mass / self._mass.sum()
        self._outlives = cells.cause == len(gain) - 1

        failed, chance = ~rows.members[:, -1], self._likelihood.chances(self._mass)[0]
        self._expected = (
            self._mass * rows.cover(failed * rows.units / chance, self._atoms)[cells.cause, cells.start]
        )
        self._divide_cells()
        first, last = cells.start // 2, np.minimum((cells.stop - 1) // 2, len(self.time) - 1)
        exact = cells.stop - cells.start == 1
        first = np.where(exact, first, np.maximum(first, 1))
        lengths = np.where(self._outlives, 0, last - first + 1)
        cell = np.repeat(np.arange(len(first)), lengths)
        place = first[cell] + np.arange(len(cell)) - (np.cumsum(lengths) - lengths)[cell]
        width = np.where(exact[cell], 1.0, np.diff(self.time, prepend=0.0)[place])
        self._spread = sparse.csr_array(
            (width / np.bincount(cell, width)[cell], (place, cell)), shape=(len(self.time), len(first))
        )
        self._wide, self._first, self._last = ~exact, first, last
        self._every = self._spread @ self._mass
        later = np.append(np.cumsum(self._every[::-1])[::-1][1:], 0.0)
        self._alive = later + self._mass[self._outlives].sum()
        self.survives = bool(self._alive[-1] > 0)

        size = len(self.time)
        entered = np.cumsum(np.bincount(self._given.entry // 2, self._given.units, size + 1))[:size]
        running = self._given.take(self._given.members[:, -1])
        left = np.bincount(running.start // 2 - 1, running.units, size) + self.failures_by_time(None)
        self.units_at_risk = np.maximum(entered - before(np.cumsum(left), 0.0), 0.0)

    def _divide_cells(self) -> None:
        """A cell that only masked rows hold belongs to all their common candidates, as the failures near it do."""
        rows, cells = self._likelihood.rows, self._likelihood.cells
        self._shares = (cells.cause[:, None] == np.arange(rows.members.shape[1] - 1)).astype(float)
        self._doubtful = [(self._shared, *self._shares_of(self._shared))] if len(self._shared.units) else []
        if not (rows.members[~rows.members[:, -1]].sum(axis=1) > 1).any():
            return
        against = [rows.cover(1.0 * ~held, self._atoms)[cells.cause, cells.start] for held in rows.members.T]
        common = np.stack(against, axis=1) < 0.5
        several = (common.sum(axis=1) > 1) & ~self._outlives
        masked = AtomSpans(cells.start, cells.start, cells.stop, common, self._expected).take(several)
        self._doubtful.append((masked, *self._shares_of(masked)))
        self._shares[several] = self._doubtful[-1][1]

    def _share(self, cause: int | None) -> np.ndarray:
        if cause is None:
            return 1.0 * ~self._outlives
        return self._shares[:, cause] * (np.nan if self.inseparable[0, cause] else 1.0)

    def _inexact(self, cause: int | None) -> np.ndarray:
        """Whether mass lies somewhere between each time and the one before."""
        return self._spread @ (self._share(cause) * self._wide) > 0

    def _doubt(self, cause: int | None, *, latent: bool) -> np.ndarray:
        """The variance that sharing out masked failures adds to an incidence, or to the log of a survival."""
        added = np.zeros(len(self.time))
        for rows, _, doubt in self._doubtful if cause is not None else ():
            added += np.bincount((rows.stop - 1) // 2, rows.units * doubt[:, cause], len(added))
        # One failure's weight, which stands once nobody is at risk.
        weight = ratio(1.0 if latent else self._alive + self._every, np.maximum(self.units_at_risk, 1.0))
        return np.cumsum(added * np.maximum.accumulate(weight) ** 2)

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        return solver(*self._likelihood.information(self._mass, observed=True))

    def _variance(self, rising: np.ndarray, gradient: Callable[[int], np.ndarray]) -> np.ndarray:
        """The delta method's, from the observed information of the masses on the support."""
        ends = np.unique(np.concatenate([self._last, np.maximum(self._first - 1, 0)]))
        ends = ends[np.isfinite(rising[ends])]
        knots = ends[np.unique(rising[ends], return_index=True)[1]]
        if not len(knots):
            return np.full(len(rising), np.nan)
        if len(self._mass) > DIRECT and len(knots) > _FEW_KNOTS:
            # Closer together at the ends, where the variance bends most.
            even = np.linspace(-1, 1, _FEW_KNOTS)
            knots = knots[
                np.unique(np.round((1 + np.tanh(3 * even) / np.tanh(3)) / 2 * (len(knots) - 1))).astype(int)
            ]
        differences = self._likelihood.cells.differences().T
        slopes = (differences @ gradient(knot) for knot in knots)
        # Late entry can leave a ridge, on which rounding decides the sign of a vast variance.
        return np.interp(rising, rising[knots], [abs(slope @ self._solve(slope)) for slope in slopes])

    def _steps(
        self, cause: int | None, estimate: np.ndarray, variance: np.ndarray, early: np.ndarray
    ) -> StepCurve:
        slack = self._slack if cause is None else self._slack[[cause]]
        atoms = 2 * np.arange(len(self.time)) + 1
        watched = np.where(np.arange(self._atoms) >= self._given.entry.min(), slack.min(axis=0), np.inf)
        sooner = np.minimum.accumulate(watched)[atoms]
        later = np.minimum.accumulate(self._slack.min(axis=0)[::-1])[::-1][atoms + 1]
        size = np.maximum(np.where(early, np.where(np.isfinite(sooner), sooner, 0.0), later), 1e-9)
        size[self._start] = np.inf  # a curve starts where it does by definition

        # The curve is not fixed strictly inside a cell: from the time before its first stretch to its last time.
        held = self._wide & (self._share(cause) > 0)
        low, high = np.arange(len(atoms)) - 1, np.arange(len(atoms))
        cell = self._spread[:, np.flatnonzero(held)].tocoo()
        np.minimum.at(low, cell.row, self._first[held][cell.col] - 1)
        np.maximum.at(high, cell.row, self._last[held][cell.col])
        return StepCurve(estimate, variance, size, np.where(self._inexact(cause), [low, high], -1))


def _spans(rows: Rows, time: np.ndarray, entry: np.ndarray, n_causes: int, *, share: bool) -> AtomSpans:
    """The distinct rows, in atoms."""
    bits = rows.candidates.astype(np.int64) & (1 << n_causes) - 1
    failed, masked = bits != 0, is_masked(bits)
    if not share:
        bits, n_causes = np.where(masked, 1 << n_causes, bits), n_causes + 1
    past_entry, past_start, past_time = (
        2 * np.searchsorted(time, part) + 2 for part in (entry, rows.after, rows.time)
    )
    # An exact failure holds its own time, and one that was only found by some time holds time 0.
    start = past_start - (failed & ((rows.after == rows.time) | (rows.after == 0)))
    stop = np.where(failed, past_time, 2 * len(time) + 1)
    columns = np.stack([np.where(entry > 0, np.minimum(past_entry, start), 0), start, stop, bits])
    order = np.lexsort(columns)
    new = np.flatnonzero(np.diff(columns[:, order], prepend=-1).any(axis=0))
    first, start, stop, bits = columns[:, order[new]]
    members = np.column_stack([as_members(bits, n_causes), np.zeros(len(bits), bool)]) | (bits == 0)[:, None]
    return AtomSpans(first, start, stop, members, np.add.reduceat(rows.count[order], new))
