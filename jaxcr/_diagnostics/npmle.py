"""The masses that maximise the likelihood of interval-censored rows, by Newton's method on a changing support.

Time is cut into numbered atoms. A cell is a run of atoms and one cause, and a row's chance is the sum of the masses
of the cells in its span. Newton's equations are solved in each cause's tail sums of the masses, where they are sparse.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

# At the maximum, `gain / loss` is 1 on the support and at most 1 off it.
TOLERANCE = 1e-8
_MAX_STEPS = 500
# Up to this many cells are factorised exactly. With more, only rows that span few cells are, as a preconditioner.
DIRECT, _SHORT_SPAN = 1000, 30
# The masses need not be unique, and then the information is singular.
_RIDGE, _MOST_DAMPING = 1e-11, 1e4
# With late entry the maximum may lie where no unit reaches a later entry. A survival this small stands for that.
ENDED = 1e-7


class AtomSpans(NamedTuple):
    """Rows: so many `units` that were watched from atom `entry` ended in the atoms from `start` up to `stop`."""

    entry: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    members: np.ndarray  # (rows, causes): the causes that could have ended them
    units: np.ndarray

    def take(self, kept: np.ndarray) -> "AtomSpans":
        return AtomSpans(*(column[kept] for column in self))

    def cover(self, values: np.ndarray, atoms: int) -> np.ndarray:
        """The sum (causes, atoms) of the values of the rows that hold each cause and atom."""
        changes = [
            np.bincount(self.start[held], values[held], atoms + 1)
            - np.bincount(self.stop[held], values[held], atoms + 1)
            for held in self.members.T
        ]
        return np.cumsum(changes, axis=1)[:, :-1]


class Cells(NamedTuple):
    """In order of cause, then of time. One cause's cells do not overlap."""

    cause: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def take(self, kept: np.ndarray) -> "Cells":
        return Cells(*(column[kept] for column in self))

    def tail_sums(self, mass: np.ndarray) -> np.ndarray:
        parts = np.split(mass, np.flatnonzero(np.diff(self.cause)) + 1)
        return np.concatenate([np.cumsum(part[::-1])[::-1] for part in parts])

    def differences(self) -> sparse.sparray:
        """The matrix that undoes `tail_sums`."""
        size, linked = len(self.cause), (np.diff(self.cause) == 0).astype(float)
        return sparse.eye_array(size, format="csr") - sparse.diags_array(
            linked, offsets=1, shape=(size, size)
        )

    def from_atom(self, atom: np.ndarray, members: np.ndarray) -> sparse.sparray:
        """The matrix that takes tail sums to the mass that each row's causes have from its atom on."""
        rows, columns = [], []
        for cause, held in enumerate(members.T):
            first, last = np.searchsorted(self.cause, [cause, cause + 1])
            place = first + np.searchsorted(self.start[first:last], atom)
            rows.append(np.flatnonzero(held & (place < last)))
            columns.append(place[rows[-1]])
        index = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(index[0])), index), shape=(len(atom), len(self.cause)))


class MassLikelihood:
    """Of masses on some cells: sum(count log(chance / reached)), where `reached` is the mass beyond the entry.

    Rows with an entry of 0 have the total mass in place of log(reached). That has the same maximum, at a total of 1.
    """

    def __init__(self, rows: AtomSpans, cells: Cells) -> None:
        self.rows, self.cells, self.late = rows, cells, rows.entry > 0
        self.opens, self.closes = (cells.from_atom(atom, rows.members) for atom in (rows.start, rows.stop))
        self.spans = self.opens - self.closes
        self.entries = cells.from_atom(rows.entry, self.late[:, None] & np.ones_like(rows.members))

    def chances(self, mass: np.ndarray, *, otherwise: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        tails = self.cells.tail_sums(mass)
        return self.spans @ tails, np.where(self.late, self.entries @ tails, otherwise)

    def gain_and_loss(self, mass: np.ndarray, atoms: int) -> tuple[np.ndarray, np.ndarray]:
        """The two parts of the slope in the mass at any atom: (causes, atoms) and (atoms,)."""
        rows, (chance, reached) = self.rows, self.chances(mass)
        loss = np.cumsum(np.bincount(rows.entry, rows.units / reached, atoms))
        return rows.cover(rows.units / chance, atoms), loss

    def rise(self, mass: np.ndarray, step: np.ndarray) -> float:
        """The change in the log-likelihood, without the cancellation of a difference."""
        before, change = self.chances(mass), self.chances(step, otherwise=0.0)
        growth = np.array(change) / np.array(before)
        if growth.min() < -0.999:
            return -np.inf
        logs = np.log1p(growth)
        return float(self.rows.units @ (logs[0] - logs[1]) - self.rows.units[~self.late].sum() * step.sum())

    def information(
        self, mass: np.ndarray, *, observed: bool, damping: float = _RIDGE
    ) -> tuple[sparse.sparray, sparse.sparray]:
        """In the tail sums, and a matrix like it that is cheap to factorise.

        Late entry can make the observed information indefinite. The scores' outer product never is.
        """
        rows, cells, (chance, reached) = self.rows, self.cells, self.chances(mass)

        def scaled(matrix: sparse.sparray, by: np.ndarray) -> sparse.sparray:
            return sparse.diags_array(np.sqrt(rows.units) * by) @ matrix

        def square(matrix: sparse.sparray) -> sparse.sparray:
            return matrix.T @ matrix

        spans, entries = scaled(self.spans, 1 / chance), scaled(self.entries, 1 / reached)
        differences = cells.differences()
        covered = rows.cover(rows.units / chance**2, rows.stop.max(initial=cells.stop.max()))[
            cells.cause, cells.start
        ]
        crowd = np.abs(covered) + rows.units.sum()
        ridge = square(sparse.diags_array(np.sqrt(damping * crowd)) @ differences)
        whole = ridge + (square(spans) - square(entries) if observed else square(spans - entries))
        if len(mass) <= DIRECT:
            return whole, whole
        short = (
            np.diff(np.searchsorted(np.sort(cells.start), [rows.start, rows.stop]), axis=0)[0] <= _SHORT_SPAN
        )
        ends = [square(scaled(end, ~short / chance)) for end in (self.opens, self.closes)]
        return whole, ridge + square(scaled(self.spans, short / chance)) + ends[0] + ends[1]


def solver(whole: sparse.sparray, cheap: sparse.sparray) -> Callable[[np.ndarray], np.ndarray]:
    factors = splu(
        sparse.csc_array(cheap),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    if cheap is whole:
        return factors.solve
    guide = LinearOperator(whole.shape, factors.solve, dtype=float)
    return lambda target: cg(whole, target, rtol=1e-4, maxiter=1000, M=guide)[0]


def maximise(rows: AtomSpans, cells: Cells, atoms: int) -> tuple[MassLikelihood, np.ndarray, float]:
    """The likelihood on the support, its masses, and by how much they miss the conditions of a maximum."""
    mass, damping = _first_masses(rows, cells), _RIDGE
    likelihood = MassLikelihood(rows, cells.take(held := mass > 0))
    for steps in range(_MAX_STEPS + 1):
        gain, loss = likelihood.gain_and_loss(mass[held], atoms)
        excess = gain[cells.cause, cells.start] / loss[cells.start] - 1
        miss = float(np.where(mass > 0, np.abs(excess), excess).max())
        ended = likelihood.chances(mass[held])[1].min() < ENDED
        if miss < TOLERANCE or steps == _MAX_STEPS or ended:
            break
        if steps % 2 == 0 or steps < 8:
            # A self-consistency step never descends, and mends masses that are out by a large factor.
            mass *= 1 + excess
            continue
        held = (mass > 0) | _steepest_of_gaps(cells, mass, excess)
        likelihood = MassLikelihood(rows, cells.take(held))
        slope = (excess * loss[cells.start])[held]
        mass[held], damping = _newton(likelihood, mass[held], slope, damping, near=miss < 0.1)
    return MassLikelihood(rows, cells.take(mass > 0)), mass[mass > 0], miss


def _first_masses(rows: AtomSpans, cells: Cells) -> np.ndarray:
    """On few cells, but so that every row has a chance."""
    mass = np.zeros(len(cells.cause))
    for cause, held in enumerate(rows.members.T):
        first, last = np.searchsorted(cells.cause, [cause, cause + 1])
        low, high = (np.searchsorted(cells.start[first:last], atom[held]) for atom in (rows.start, rows.stop))
        order, chosen = np.argsort(high), -1
        for begin, end, count in zip(
            *(part[order].tolist() for part in (low, high, rows.units[held])), strict=True
        ):
            if begin < end:
                chosen = chosen if chosen >= begin else end - 1
                mass[first + chosen] += count
    return mass / mass.sum()


def _steepest_of_gaps(cells: Cells, mass: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Between each two cells of the support, the one that would gain most from some mass."""
    begins = (mass > 0) | (np.diff(cells.cause, prepend=-1) > 0)
    wanted = np.where(mass > 0, 0.0, excess)
    best = np.maximum.reduceat(wanted, np.flatnonzero(begins))[np.cumsum(begins) - 1]
    return (wanted == best) & (wanted > TOLERANCE / 2)


def _newton(
    likelihood: MassLikelihood, mass: np.ndarray, slope: np.ndarray, damping: float, *, near: bool
) -> tuple[np.ndarray, float]:
    """Better masses, and the damping to try next: it grows until a step ascends, as in Levenberg's method."""
    while damping < _MOST_DAMPING:
        for observed in (True, False) if near and likelihood.late.any() else (False,):
            information = likelihood.information(mass, observed=observed, damping=damping)
            step = _step(likelihood.cells, information, mass, slope)
            promised = slope @ step
            for length in (1.0, 0.5, 0.25) if promised > 0 else ():
                if likelihood.rise(mass, length * step) > 0.2 * length * promised:
                    return mass + length * step, max(damping / 100, _RIDGE) if length == 1 else damping
        damping = max(30 * damping, 1e-6)
    return mass, _RIDGE


def _step(
    cells: Cells, information: tuple[sparse.sparray, sparse.sparray], mass: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """Newton's step, with every cell emptied that it would overdraw: first those that are empty already."""
    (whole, cheap), free = information, np.ones(len(mass), bool)
    while free.any():
        kept, step = cells.take(free), np.where(free, 0.0, -mass)
        # An emptied cell has the tail sum of the next free one.
        merge = kept.from_atom(cells.start, cells.cause[:, None] == np.arange(cells.cause.max() + 1))
        reduced, differences = merge.T @ whole @ merge, kept.differences()
        solve = solver(reduced, reduced if cheap is whole else merge.T @ cheap @ merge)
        target = differences.T @ slope[free] - merge.T @ (whole @ cells.tail_sums(step))
        step[free] = differences @ solve(target)
        overdrawn = mass + step < 0
        if not overdrawn.any():
            return step
        unused = overdrawn & (mass == 0)
        free &= ~(unused if unused.any() else overdrawn)
    return -mass
