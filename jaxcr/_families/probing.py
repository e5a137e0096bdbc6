"""What can be learnt of a family by evaluating it: its validity, its units, how its hazard vanishes."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from jax import Array

from .._engine.tracing import lightly_compiled
from .._errors import InputError
from .._numerics.root_finding import LOG_TIME_LIMIT
from .._numerics.transforms import POSITIVE, REAL, Transform
from .support import NO_END, Support, Threshold
from .units import NO_UNIT, Unit

_Pair = tuple[np.ndarray, np.ndarray]
_POINTS, _TIMES = 24, 32
_BODY = np.linspace(-2.5, 2.5, _TIMES)
_WHOLE_LINE = np.concatenate([[-690, -200, -50, -20], np.linspace(-7, 7, _TIMES - 8), [20, 50, 200, 690]])

# log(t h) at the last time there is, below which the units that are left never fail.
LEVELLED_OFF = -20.0
HOW_TO_TRUNCATE = "To truncate a distribution F at 0, give cdf=lambda t, ...: (F(t) - F(0)) / (1 - F(0))."


def mass_below_zero(log_rate: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
    """From the hazards at the first time there is. A heavy left tail still has a slope there, and has no such mass."""
    with np.errstate(all="ignore"):
        return np.where(log_rate < np.log(cumulative) + LEVELLED_OFF, -np.expm1(-cumulative), 0.0)


def mass_at_infinity(log_rate: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
    """From the hazards at the last time there is."""
    return np.where(log_rate < LEVELLED_OFF, np.exp(-cumulative), 0.0)


def trial_points(reference: Sequence[float], count: int = _POINTS) -> np.ndarray:
    """Coordinates (parameters, points): the reference, then others within a half of it."""
    # Multiples of square roots of primes spread evenly, and do not depend on a random generator.
    strides = np.sqrt([p for p in range(2, 400) if all(p % d for d in range(2, p))][: len(reference)])
    return np.asarray(reference)[:, None] + (np.arange(count) * strides[:, None] + 0.5) % 1 - 0.5


class Probe:
    """A family, evaluated on a grid of log times at its reference parameters and at others near them."""

    def __init__(
        self,
        hazards: Callable[[Array, Sequence[Array]], tuple[Array, Array]],
        reference: Sequence[float],
        transforms: Sequence[Transform],
        support: Support | None,
    ) -> None:
        def evaluate(x: Array, point: list[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array] | None]:
            if support is None:
                return hazards(x, point), None
            return support.confine(lambda inside: hazards(inside, point), x, point), support.log_ends(point)

        self._evaluate, self._support = lightly_compiled(evaluate), support
        self.transforms, self.points = transforms, trial_points(reference)

    def hazards(
        self, log_time: np.ndarray, points: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """log(t h) and H, of shape (points, times)."""
        return self._run(log_time, points)[0]

    def at_one_time(self, log_time: float, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log(t h) and H at any number of points (..., parameters)."""
        flat = points.reshape(-1, points.shape[-1])
        padded = np.resize(flat, (max(32, 1 << (len(flat) - 1).bit_length()), flat.shape[1]))
        found = self._evaluate(np.full(1, log_time), list(padded.T))[0]
        return tuple(column[: len(flat)].reshape(points.shape[:-1]) for column in found)

    def log_ends(self, points: np.ndarray | None = None) -> tuple[np.ndarray | float, np.ndarray | float]:
        return (-NO_END, NO_END) if self._support is None else self._run(_BODY, points)[1]

    def inside(self, grid: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """A grid over the real line, bent into the log times (points, times) of the support."""
        low, high = self.log_ends(points)
        offset = np.where(
            high < NO_END,
            high + np.log(-np.expm1(np.minimum(low - high, -1e-9))) - np.logaddexp(0, -grid),
            grid,
        )
        return np.broadcast_to(np.logaddexp(low, offset), (_POINTS, len(grid)))

    def _run(self, log_time: np.ndarray, points: np.ndarray | None) -> tuple[_Pair, _Pair]:
        """The hazards, and the logs of the support's ends if it has any."""
        columns = list((self.points if points is None else points)[:, :, None])
        return self._evaluate(np.broadcast_to(log_time, (_POINTS, _TIMES)), columns)

    def signature(self) -> list[float]:
        """A few values of H, by which a stored study knows the family again."""
        cumulative = self.hazards(_BODY)[1][:3, ::8]
        if not ((cumulative > 0) & (cumulative < np.inf)).any():
            cumulative = self.hazards(self.inside(_BODY))[1][:3, ::8]
        return cumulative.ravel().tolist()

    def check(self, params: Sequence[str], what: str, *, defective: bool) -> None:
        """Refuse a function that is no lifetime distribution at the reference parameters."""
        x = self.inside(_WHOLE_LINE)
        cumulative = self.hazards(x)[1][0]
        near = np.abs(_WHOLE_LINE) <= 2.5
        defined = cumulative[~np.isnan(cumulative)]
        cure = "say where it holds with support=, bounds= and typical="
        if np.isnan(cumulative[near]).any() or not np.isfinite(cumulative).any():
            fault = f"is not a number at t = {np.exp(x[0, near & ~np.isfinite(cumulative)][0]):.3g}"
        elif (
            (defined[1:] < defined[:-1] * (1 - 1e-9) - 1e-12) & (np.maximum.accumulate(defined)[:-1] < 1e3)
        ).any():
            fault = "falls as t grows" if "survival" not in what.split()[:2] else "rises as t grows"
        elif not -1e-9 <= defined[0] < 1e-2:
            fault = f"does not start from {int('survival' in what.split()[:2])} at t = {np.exp(x[0, 0]).round(9):g}"
            cure += f". {HOW_TO_TRUNCATE[:-1]}"
        elif not defective and (
            defined[-1] < 5
            or (defined[-1] < 30 and defined[-1] - defined[-2] < 0.1 and np.all(self.log_ends()[1] >= NO_END))
        ):
            fault, cure = (
                "levels off too soon, so that some units would never fail",
                "confirm that with defective=True",
            )
        else:
            return
        values = (transform.value(u) for transform, u in zip(self.transforms, self.points[:, 0], strict=True))
        at = ", ".join(f"{name}={value:g}" for name, value in zip(params, values, strict=True))
        raise InputError(
            f"{what} {fault} (tried at {at}). A cumulative hazard must rise from 0 to infinity, a cdf from 0 to 1, "
            f"and a survival fall from 1 to 0. Correct the formula, or {cure}."
        )

    def threshold(self) -> Threshold | None:
        """A parameter up to which the hazard is 0, as with `jnp.maximum(t - threshold, 0)`."""
        steps = np.resize([-1e-9, 1e-2], _TIMES)
        for index, transform in enumerate(self.transforms):
            values = transform.value(self.points[index])
            if (positive := values > 0).any():
                cumulative = self.hazards(np.log(np.abs(values) + 1e-300)[:, None] + steps)[1][positive]
                if (cumulative[:, 0] == 0).all() and (cumulative[:, 1] > 0).all():
                    return Threshold(index, -1)
        return None

    def rounds(self) -> bool:
        """Whether H gives out, or stops rising, near where 1 - F would be lost to rounding."""
        if np.any(self.log_ends()[1] < NO_END):
            return False
        low, high = np.full((_POINTS, 1), -50.0), np.full((_POINTS, 1), 700.0)
        for _ in range(4):  # close in on the time at which H passes 28
            x = low + (high - low) * np.linspace(0, 1, _TIMES)
            last = np.minimum(
                (np.cumprod(self.hazards(x)[1] < 28, axis=1).sum(axis=1) - 1).clip(0), _TIMES - 2
            )
            low, high = (np.take_along_axis(x, last[:, None] + shift, 1) for shift in (0, 1))
        log_rate, cumulative = (part[:, :1] for part in self.hazards(low))
        with np.errstate(all="ignore"):
            # Steps that would each add 1 to H, if it were a power of time.
            elasticity = np.exp(log_rate) / cumulative
            ahead = np.nan_to_num(low + np.log1p(np.arange(_TIMES) / cumulative) / elasticity, posinf=700.0)
            rises = np.diff(self.hazards(ahead)[1], axis=1)
        reached = (cumulative[:, 0] > 20) & (ahead[:, -1] < 690)
        return bool((reached & ~((rises > 0) & (rises < np.inf)).all(axis=1)).any())

    @cached_property
    def may_start_below_zero(self) -> bool:
        """Whether some values of the parameters give the formula a mass at negative times."""
        wide = self.points[:, :1] + 8 * (self.points - self.points[:, :1])
        return bool((mass_below_zero(*self.hazards(np.full(_TIMES, -LOG_TIME_LIMIT), wide)) > 0).any())

    @cached_property
    def may_level_off(self) -> bool:
        """Whether some values of the parameters leave units that never fail."""
        for points in (self.points[:, :1] + 8 * (self.points - self.points[:, :1]), -self.points):
            log_rate, cumulative = self.hazards(np.full(_TIMES, LOG_TIME_LIMIT), points)
            if (mass_at_infinity(log_rate, cumulative) > 0).any():
                return True
        return False

    def has_density_at(self, side: int, points: np.ndarray) -> bool:
        """Whether the density has a finite, positive limit at one end of the support, at all of the `points`."""
        end = self.log_ends(points)[side > 0]
        x = np.where(
            end > -NO_END, end - side * np.geomspace(1e-11, 1e-9, _TIMES), np.linspace(-60, -30, _TIMES)
        )
        log_rate, cumulative = self.hazards(x, points)
        with np.errstate(invalid="ignore"):
            log_density = log_rate - cumulative - x
            return bool(
                (np.abs(log_density) < 1e3).all()
                and np.ptp(log_density, axis=1).max() < 1e-6 + 1e-3 * np.any(end > -NO_END)
            )

    def vanishing(self) -> dict[int, float]:
        """The parameters that can send the hazard to 0 on their own, and the infinity each must go to."""
        found: dict[int, float] = {}
        thresholds = (
            [threshold.position for threshold in self._support.thresholds if threshold.side < 0]
            if self._support
            else []
        )
        for index, sign in itertools.product(range(len(self.points)), (-1, 1)):
            moved = self.points.copy()
            moved[index] += sign * 60
            if index not in thresholds and (self.hazards(self._body, moved)[1][0] < 1e-9).all():
                found.setdefault(index, sign * np.inf)
        return found

    def hazard_multipliers(self) -> tuple[float, ...] | None:
        before = self.hazards(self._body)[1]
        moderate = (before > 1e-4) & (before < 5)
        for step, power in itertools.product(np.eye(len(self.points)), (1.0, -1.0)):
            changed = [
                self.hazards(self._body, self.points + power * by * step[:, None])[1] / np.exp(by)
                for by in (1, -3)
            ]
            if moderate.any() and all(
                np.allclose(h[moderate], before[moderate], rtol=1e-9, atol=0) for h in changed
            ):
                return tuple((power * step).tolist())
        return None

    @cached_property
    def _body(self) -> np.ndarray:
        return self.inside(_BODY)

    def units(self) -> tuple[Unit, ...] | None:
        """The units under which H(c t) keeps its value, or None if the family is tied to one unit of time.

        Differentiating that identity at c = 1 gives a linear equation in the powers at each grid point.
        """
        by_time, *by_parameter = self._slopes()
        candidates: list[tuple[int, Unit, np.ndarray]] = []
        for index, (transform, slope) in enumerate(zip(self.transforms, by_parameter, strict=True)):
            if transform in (POSITIVE, REAL):
                candidates.append((index, Unit(1.0), slope))
            if transform == REAL:
                candidates.append((index, Unit(1.0, multiplied=True), slope * self.points[index, :, None]))
            candidates += [
                (index, Unit(0.0, 1.0, source), slope * np.exp(self.points[source, :, None]))
                for source, other in enumerate(self.transforms)
                if transform in (POSITIVE, REAL) and other == POSITIVE and source != index
            ]
        usable = np.isfinite(by_time + sum(by_parameter))
        if not candidates or not usable.any():
            return None
        matrix = np.stack([column[usable] for *_, column in candidates], axis=1)
        weights = np.linalg.lstsq(matrix, -by_time[usable], rcond=1e-7)[0]
        units = [NO_UNIT] * len(self.transforms)
        for (index, unit, _), weight in zip(candidates, np.round(weights * 120) / 120, strict=True):
            if weight and unit.factor:
                units[index] = units[index]._replace(factor=float(weight), source=unit.source)
            elif weight:
                units[index] = unit._replace(power=float(weight))
        return tuple(units) if self.obeys(units) else None

    def obeys(self, units: Sequence[Unit]) -> bool:
        if any(unit.factor and units[unit.source] != NO_UNIT for unit in units):
            return False
        # A time written into the formula, such as a knot at 2000 hours, shows only in units near its own.
        return all(self._keeps_its_values(units, log_c) for log_c in np.arange(-38.5, 40, 5))

    def _keeps_its_values(self, units: Sequence[Unit], log_c: float) -> bool:
        moved = [
            unit.convert(u, self.points[unit.source], log_c, np)
            for unit, u in zip(units, self.points, strict=True)
        ]
        before, after = self.hazards(self._body)[1], self.hazards(self._body + log_c, np.array(moved))[1]
        moderate = (before > 1e-4) & (before < 15)
        return bool(moderate.any() and np.allclose(before[moderate], after[moderate], rtol=1e-7, atol=0))

    def _slopes(self) -> list[np.ndarray]:
        """Central differences of log H, in log t and in each coordinate, where H is moderate."""
        step = 1e-5

        def log_cumulative(shift: np.ndarray) -> np.ndarray:
            cumulative = self.hazards(self._body + shift[0], self.points + shift[1:, None])[1]
            return np.log(np.where((cumulative > 1e-4) & (cumulative < 15), cumulative, np.nan))

        shifts = step * np.eye(len(self.points) + 1)
        return [(log_cumulative(shift) - log_cumulative(-shift)) / (2 * step) for shift in shifts]
