"""The performance measures of one cell, gathered block by block."""

from collections.abc import Iterator

import numpy as np

from ..._errors import listed
from ..arms import Arm, PosteriorSummary
from ..blocks import Block
from ..grid import Cell
from ..specification import Specification
from ..truths import at_coordinates, true_values
from .cautions import HANDFUL, REASONS, CautionKind, Row, StudyCaution, dominant_count, is_partial
from .running import RunningCovariance, RunningLargest, RunningMedian, RunningMoments

# Errors below this share of the truth are rounding, as in a target that the model fixes.
_ROUNDING = 1e-9
_SPIKES_NAMED = 5


class Accumulator:
    def __init__(self, specification: Specification, cell: Cell, arm: Arm) -> None:
        self._specification, self._arm, self._replicates = specification, arm, 0
        self._labels: Row = {**cell.labels, **arm.labels}
        labels, self._intervals = specification.labels, list(specification.interval_columns(arm))
        self._truth = np.concatenate(
            [
                true_values(estimand.target, estimand.resolved, cell, specification.layout)
                for estimand in specification.estimands.values()
            ]
        )
        self._owner = np.array([labels.index(label) for label, _ in self._intervals], int)
        self._unestimated = np.zeros(len(self._intervals), int)
        self._moments: dict[str, RunningMoments] = {}
        self._medians = [RunningMedian() for _ in range(len(labels) + len(self._intervals))]
        self._reasons = np.zeros((len(REASONS), len(labels)), int)
        self._critical = [_critical_value(null.df, specification.level) for null in arm.nulls.values()]
        # One more than a handful shows whether only a handful are infinite.
        self._largest_squares = RunningLargest(len(labels), HANDFUL + 1)
        self._n_near_spike, self._first_near_spike = 0, np.empty(0, int)
        self.covariance = RunningCovariance(specification.layout.structure.n_free)

    def add(self, block: Block, first: Block) -> None:
        """`first` has the same replicates under the first estimator."""
        estimate, truth = block.estimate, self._truth[self._owner]
        # A posterior has limits even where it has no mean.
        estimated = ~np.isnan(estimate[:, self._owner])
        needed = isinstance(self._arm.estimator, PosteriorSummary) | estimated
        counted = needed & ~np.isnan(block.lower) & ~np.isnan(block.upper)
        self._unestimated += (~counted & ~estimated).sum(axis=0)
        judged = counted & ~np.isnan(truth)
        # The slack keeps a known value inside its own interval of no length.
        slack = 1e-12 * np.nan_to_num(np.abs(truth), posinf=0.0)
        below, above = block.upper < truth - slack, block.lower > truth + slack
        length = np.where(counted, block.upper - block.lower, np.nan)
        columns = {
            "mean": estimate,
            "mae": np.abs(estimate - self._truth),
            "mse": (estimate - self._truth) ** 2,
            "mean_se": block.se,
            "coverage": np.where(judged, ~below & ~above, np.nan),
            "miss_below": np.where(judged, below, np.nan),
            "miss_above": np.where(judged, above, np.nan),
            "length": np.where(np.isfinite(length), length, np.nan),
            "open": np.where(counted, block.is_open, np.nan),
            "lost_resamples": np.where(counted, block.unusable, np.nan),
            "rejected": np.where(np.isnan(block.statistic), np.nan, block.statistic > self._critical),
            "mean_statistic": block.statistic,
        }
        if self._specification.compares:
            columns["mse_difference"] = columns["mse"] - (first.estimate - self._truth) ** 2
        for name, values in columns.items():
            self._moments.setdefault(name, RunningMoments(values.shape[1])).add(values)
        for median, values in zip(self._medians, [*estimate.T, *length.T], strict=True):
            median.add(values)
        column, replicate = np.nonzero(np.isnan(estimate.T))
        np.add.at(self._reasons, (block.status[replicate], column), 1)
        self.covariance.add(estimate[:, : self._specification.layout.structure.n_free])
        self._largest_squares.add(columns["mse"])
        near_spike = self._replicates + np.flatnonzero(block.near_spike)
        self._n_near_spike += len(near_spike)
        self._first_near_spike = np.append(self._first_near_spike, near_spike)[:_SPIKES_NAMED]
        self._replicates += len(estimate)

    def cautions(self) -> Iterator[StudyCaution]:
        """Those that the tables' own columns do not show."""
        squares, largest = self._moments["mse"], self._largest_squares
        for index, label in enumerate(self._specification.labels):
            usable, mse = squares.count[index], squares.mean()[0][index]
            count = dominant_count(largest.values[index], usable * mse, usable)
            if 0 < count <= HANDFUL and mse > (_ROUNDING * self._truth[index]) ** 2:
                labels, detail = (
                    self._labels | {"target": label},
                    _numbered(largest.rows[index, :count], count),
                )
                yield StudyCaution("table", labels, CautionKind.FEW_DOMINATE, "mse", count, detail)
        if self._n_near_spike:
            detail = _numbered(self._first_near_spike, self._n_near_spike)
            yield StudyCaution("table", self._labels, CautionKind.NEAR_SPIKE, "", self._n_near_spike, detail)
        for index, (label, method) in enumerate(self._intervals):
            finite, usable = self._moments["length"].count[index], self._moments["open"].count[index]
            if is_partial(finite, usable, self._replicates):
                labels = self._labels | {"target": label, "method": method.label}
                missing = int(self._replicates - finite)
                yield StudyCaution(
                    "coverage", labels, CautionKind.LEFT_OUT, "length", missing, "no finite length"
                )

    def estimator_rows(self) -> Iterator[Row]:
        moments, at_mean = self._moments["mean"], self._at_mean()
        (means, errors), (variances, variance_errors) = moments.mean(), moments.variance()
        for index, label in enumerate(self._specification.labels):
            yield (
                self._labels
                | {"target": label, "truth": self._truth[index], "usable": moments.count[index]}
                | self._means(index, "mean")
                | _with_error("median", *self._medians[index].value())
                | _with_error("bias", means[index] - self._truth[index], errors[index])
                | self._means(index, "mae")
                | _with_error("variance", variances[index], variance_errors[index])
                | self._means(index, "mse", "mean_se")
                | self._comparison(index)
                | {"usable_se": self._moments["mean_se"].count[index]}
                | {"at_mean": at_mean[index], "replicates": self._replicates}
                | dict(zip(REASONS, self._reasons[:, index], strict=True))
            )

    def interval_rows(self) -> Iterator[Row]:
        medians = self._medians[len(self._truth) :]
        for index, (label, method) in enumerate(self._intervals):
            usable, estimated = (
                self._moments["open"].count[index],
                self._replicates - self._unestimated[index],
            )
            head: Row = {
                "target": label,
                "method": method.label,
                "level": method.options.level,
                "usable": usable,
            }
            yield (
                self._labels
                | head
                | self._means(index, "coverage", "miss_below", "miss_above", "length")
                | _with_error("median_length", *medians[index].value())
                | self._means(index, "open", "lost_resamples")
                | {"no_estimate": self._replicates - estimated, "no_limit": estimated - usable}
            )

    def test_rows(self) -> Iterator[Row]:
        for index, (label, null) in enumerate(self._arm.nulls.items()):
            usable = self._moments["rejected"].count[index]
            alpha = round(1 - self._specification.level, 12)
            head: Row = {"test": label, "df": null.df, "alpha": alpha, "usable": usable}
            yield (
                self._labels
                | head
                | self._means(index, "rejected", "mean_statistic")
                | {"no_statistic": self._replicates - usable}
            )

    def _comparison(self, index: int) -> Row:
        """With the first estimator, over the replicates in which both have an estimate."""
        if not self._specification.compares:
            return {}
        return self._means(index, "mse_difference") | {
            "usable_pairs": self._moments["mse_difference"].count[index]
        }

    def _means(self, index: int, *names: str) -> Row:
        row: Row = {}
        for name in names:
            row |= _with_error(name, *(statistic[index] for statistic in self._moments[name].mean()))
        return row

    def _at_mean(self) -> np.ndarray:
        """Each target at the mean estimates of the parameters."""
        layout, means = self._specification.layout, self._moments["mean"].mean()[0]
        x = np.array(
            [layout.structure.transforms[slot].coordinate(means[slot]) for slot in range(len(layout.names))]
        )
        if not np.isfinite(x).all():
            return np.full(len(means), np.nan)
        return np.concatenate(
            [
                at_coordinates(estimand.resolved, layout, x)
                for estimand in self._specification.estimands.values()
            ]
        )


def _numbered(replicates: np.ndarray, count: int) -> str:
    """The numbers by which `Study.replicate` finds the first of so many replicates."""
    more = " and others" if count > len(replicates) else ""
    return f"{'numbers' if count > 1 else 'number'} {listed(replicates.tolist())}{more}"


def _critical_value(df: int, level: float) -> float:
    from scipy.special import chdtri

    return chdtri(df, 1 - level)


def _with_error(name: str, value: float, error: float) -> Row:
    return {name: value, f"{name}_mcse": error}
