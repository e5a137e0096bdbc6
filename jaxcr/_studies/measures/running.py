"""Summaries of columns of numbers that arrive in blocks, in memory that does not grow. NaN is left out."""

import numpy as np

# So many values are kept whole. Later ones are only counted into the gaps between those.
_EXACT_VALUES = 2**16


class RunningMoments:
    """Sums of powers about a centre near the data, which keeps their differences exact enough."""

    def __init__(self, columns: int) -> None:
        self._centre = np.full(columns, np.nan)
        self._sums = np.zeros((5, columns))

    def add(self, values: np.ndarray) -> None:
        values = np.ascontiguousarray(values.T, float)
        present = ~np.isnan(values)
        for column in np.flatnonzero(np.isnan(self._centre) & present.any(axis=1)):
            self._centre[column] = np.nan_to_num(
                np.median(values[column, present[column]]), posinf=0, neginf=0
            )
        offset = values - self._centre[:, None]
        offset[~present] = 0.0
        square, pairs = offset * offset, "ij,ij->i"
        self._sums += [
            present.sum(axis=1), offset.sum(axis=1), square.sum(axis=1),
            np.einsum(pairs, square, offset), np.einsum(pairs, square, square),
        ]  # fmt: skip

    @property
    def count(self) -> np.ndarray:
        return self._sums[0].astype(int)

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """With its Monte Carlo standard error, as for all the measures."""
        return self._centre + self._sums[1] / self.count, np.sqrt(self.variance()[0] / self.count)

    def variance(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard error uses the fourth moment, so it does not assume normal estimates."""
        n, (m1, m2, m3, m4) = self.count, self._sums[1:] / self.count
        variance = np.maximum(m2 - m1**2, 0.0) * n / (n - 1)
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return variance, np.sqrt(np.maximum(fourth - variance**2 * (n - 3) / (n - 1), 0.0) / n)


class RunningCovariance:
    """Of the rows that have every value."""

    def __init__(self, columns: int) -> None:
        self.count, self._centre = 0, np.zeros(columns)
        self._first, self._products = np.zeros(columns), np.zeros((3, columns, columns))

    def add(self, values: np.ndarray) -> None:
        values = np.ascontiguousarray(values.T)
        values = values.compress(np.isfinite(values).all(axis=0), axis=1)
        if values.shape[1] and not self.count:
            self._centre = np.median(values, axis=1)
        offset = values - self._centre[:, None]
        square = offset * offset
        self.count += values.shape[1]
        self._first += offset.sum(axis=1)
        # Not by BLAS, whose threads would go on spinning on the cores that the fits need.
        pairs = [(offset, offset), (square, offset), (square, square)]
        self._products += [np.einsum("ir,jr->ij", *pair) for pair in pairs]

    def matrix(self) -> np.ndarray:
        """The covariances and their standard errors, stacked."""
        n = np.float64(self.count)
        a, (ab, aab, aabb) = (self._first / n)[:, None], self._products / n
        b, aa = a.T, np.diag(ab)[:, None]
        central = ab - a * b
        fourth = aabb - 2 * (b * aab + a * aab.T) + b**2 * aa + a**2 * aa.T + 4 * a * b * ab - 3 * a**2 * b**2
        return np.stack([central * n / (n - 1), np.sqrt(np.maximum(fourth - central**2, 0.0) / n)])


class RunningMedian:
    """Of one column. Past `_EXACT_VALUES` it is within one gap, far below its Monte Carlo error."""

    def __init__(self) -> None:
        self._values = np.empty(0)
        self._between: np.ndarray | None = None

    def add(self, values: np.ndarray) -> None:
        values = values[~np.isnan(values)]
        if self._between is None:
            room = _EXACT_VALUES - len(self._values)
            self._values, values = np.append(self._values, values[:room]), values[room:]
            if not len(values):
                return
            self._values.sort()
            self._between = np.zeros(_EXACT_VALUES + 1, np.int64)
        self._between += np.bincount(
            np.searchsorted(self._values, np.sort(values)), minlength=_EXACT_VALUES + 1
        )

    def value(self) -> tuple[float, float]:
        """The standard error is half the distance between the order statistics one deviation either side."""
        if not len(self._values):
            return np.nan, np.nan
        ordered, ranks = np.sort(self._values), np.arange(len(self._values))
        total = len(ordered)
        if self._between is not None:
            ranks, total = ranks + np.cumsum(self._between[:-1]), total + self._between.sum()
        wanted = (total - 1) / 2 + np.array([-0.5, 0.0, 0.5]) * np.sqrt(total)
        low, middle, high = np.interp(wanted, ranks, ordered)
        return float(middle), float(high - low) / 2 if total > 1 else np.nan


class RunningLargest:
    """The few largest values of each column, in falling order, with the numbers of their rows."""

    def __init__(self, columns: int, count: int) -> None:
        self.values, self.rows = np.full((columns, count), -np.inf), np.full((columns, count), -1)
        self._seen = 0

    def add(self, values: np.ndarray) -> None:
        count = self.values.shape[1]
        for column, new in enumerate(values.T):
            rows = np.flatnonzero(new > self.values[column, -1])
            if len(rows) > count:
                rows = np.sort(rows[np.argpartition(-new[rows], count)[:count]])
            merged = np.append(self.values[column], new[rows])
            order = np.argsort(-merged, kind="stable")[:count]
            self.values[column] = merged[order]
            self.rows[column] = np.append(self.rows[column], self._seen + rows)[order]
        self._seen += len(values)
