"""A finished study."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.data import Data
from .._errors import InputError, check_choice, check_whole, listed, warn, writing
from .._estimators.status import Status
from .._text import printable
from .grid import AXES, AxisLabel
from .measures import export
from .measures.cautions import StudyCaution, as_paragraph, by_row, in_words, is_serious, left_out
from .storage import archive

if TYPE_CHECKING:
    import pandas as pd

Place = str | os.PathLike[str]
_KIND = "study result"
_GLANCE = {
    "table": ("target", "truth", "usable", "mean", "bias", "bias_mcse", "variance", "mse"),
    "coverage": ("target", "method", "usable", "coverage", "coverage_mcse", "length", "open"),
    "tests": ("test", "df", "usable", "rejected", "rejected_mcse", "mean_statistic"),
}


class Study:
    """The result of `cr.study`.

    Methods that concern one cell take `setting`, `n` and `scheme` as the tables show them. An axis with only one
    value needs none.
    """

    def __init__(
        self,
        header: dict[str, Any],
        arrays: dict[str, np.ndarray],
        replay: Callable[[int, int], Data] | None = None,
    ) -> None:
        self._header, self._arrays, self._replay = header, arrays, replay

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each cell and target: how well it is estimated, and why some replicates did not count."""
        return self._frame("table")

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """A row for each cell, target and interval method."""
        return self._frame("coverage")

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each cell and test. `rejected` is the size where the null is true, and elsewhere the power."""
        return self._frame("tests")

    @cached_property
    def cautions(self) -> pd.DataFrame:
        """A row for each figure that may mislead, with the `table` that has it and the number of `replicates` at fault.

        `kind` is "left_out" if over 1% are missing from it, and "few_dominate" if a handful make most of an MSE.
        "near_spike" counts a cell's maxima that rest on the last few failures. An empty `measure` stands for all.
        """
        import pandas as pd

        labels = [*self._header["cells"][0], "target", "method", "test"]
        rows = [
            caution.labels | caution._asdict() | {"kind": str(caution.kind)} for caution in self._cautions
        ]
        return pd.DataFrame(rows, columns=[*labels, "table", "kind", "measure", "replicates", "detail"])

    @property
    def notes(self) -> tuple[str, ...]:
        """The `cautions` in words."""
        return tuple(in_words(self._cautions, self._header["cells"], self._header["replicates"]))

    @cached_property
    def _cautions(self) -> list[StudyCaution]:
        stored = [StudyCaution(**caution) for caution in self._header.get("cautions", ())]
        return [*left_out(self._header, self._header["replicates"]), *stored]

    @property
    def devices(self) -> str | None:
        """The devices that did the work, in words. None in a result that was saved without them."""
        return self._header.get("devices")

    def covariance(
        self,
        *,
        setting: AxisLabel | None = None,
        n: AxisLabel | None = None,
        scheme: AxisLabel | None = None,
        estimator: AxisLabel | None = None,
        mcse: bool = False,
    ) -> pd.DataFrame:
        """The covariance of the parameters' estimates, over the replicates that have them all.

        Args:
            setting: The cell's setting, as the tables show it.
            n: The cell's size.
            scheme: The cell's scheme.
            estimator: Which estimator, if the study has several.
            mcse: Give its Monte Carlo standard errors instead.

        Returns:
            A data frame by parameter.

        Raises:
            InputError: If no single cell is chosen.

        >>> import jaxcr as cr
        >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=11, replicates=100)
        >>> result.covariance().shape
        (1, 1)
        """
        import pandas as pd

        matrix = self._arrays["covariance"][self._cell(setting, n, scheme, estimator), int(mcse)]
        names = self._header["targets"][: len(matrix)]
        return pd.DataFrame(matrix, index=names, columns=names)

    def estimates(
        self,
        *,
        setting: AxisLabel | None = None,
        n: AxisLabel | None = None,
        scheme: AxisLabel | None = None,
        estimator: AxisLabel | None = None,
    ) -> pd.DataFrame:
        """One cell's raw estimates.

        Args:
            setting: The cell's setting, as the tables show it.
            n: The cell's size.
            scheme: The cell's scheme.
            estimator: Which estimator, if the study has several.

        Returns:
            One row a replicate: its status, and its estimate of each target, which is NaN where it has none.

        Raises:
            InputError: If no single cell is chosen, or they were not kept.

        >>> import jaxcr as cr
        >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=11, replicates=100)
        >>> list(result.estimates())
        ['a.rate', 'status']
        """
        import pandas as pd

        if "estimates" not in self._arrays:
            raise InputError("The raw estimates were not kept. Run the study with keep=True.")
        cell = self._cell(setting, n, scheme, estimator)
        frame = pd.DataFrame(self._arrays["estimates"][cell], columns=self._header["targets"])
        frame["status"] = pd.Categorical.from_codes(
            self._arrays["status"][cell], [status.value for status in Status]
        )
        return frame.rename_axis("replicate")

    def replicate(
        self,
        index: int,
        *,
        setting: AxisLabel | None = None,
        n: AxisLabel | None = None,
        scheme: AxisLabel | None = None,
    ) -> Data:
        """One replicate's data, simulated again.

        Args:
            index: The replicate's number, from 0.
            setting: The cell's setting, as the tables show it.
            n: The cell's size.
            scheme: The cell's scheme.

        Returns:
            A `Data`.

        Raises:
            InputError: If no single cell is chosen, or the study was loaded from a file.

        >>> import jaxcr as cr
        >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=11, replicates=100)
        >>> result.replicate(7)
        Data(11 units: 11 a, 0 masked, 0 censored)
        """
        if self._replay is None:
            raise InputError(
                "A loaded study has no model to simulate from. Run cr.study again, which is quick with its checkpoint, "
                f"or call cr.simulate with seed={self._header['seed']} and take the same replicate."
            )
        index = check_whole(index, "The replicate's number", least=0, most=self._header["replicates"] - 1)
        estimators = list(dict.fromkeys(cell.get("estimator") for cell in self._header["cells"]))
        return self._replay(self._cell(setting, n, scheme, estimators[0]) // len(estimators), index)

    def to_csv(self, path: Place | None = None, *, table: str = "table") -> str:
        """All of one table, as CSV. If any row has a caution, a last column gives them.

        Args:
            path: A file to write as well.
            table: "table", "coverage" or "tests".

        Returns:
            The text.

        Raises:
            InputError: If the study has no such table, or the file cannot be written.

        >>> import jaxcr as cr
        >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=11, replicates=100)
        >>> result.to_csv()[:23]
        'setting,n,scheme,target'
        """
        return _written(export.as_csv(_with_cautions(self, table, self._filled(table))), path)

    def to_markdown(
        self,
        path: Place | None = None,
        *,
        table: str = "table",
        measures: Sequence[str] | None = None,
        digits: int = 4,
    ) -> str:
        """The chosen columns of a table, with sizes down, settings across and Monte Carlo errors in brackets.

        A figure that has a caution is marked, and a footnote explains the mark.

        Args:
            path: A file to write as well.
            table: "table", "coverage" or "tests".
            measures: The columns to show. By default, the main ones.
            digits: How many digits to show.

        Returns:
            The text.

        Raises:
            InputError: If the study has no such table, or the file cannot be written.

        >>> import jaxcr as cr
        >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=11, replicates=100)
        >>> result.to_markdown().startswith("|")
        True
        """
        sheet = export.sheet_of(self._filled(table), table, measures, digits, self._cautions)
        return _written(export.as_markdown(sheet), path)

    def to_latex(
        self,
        path: Place | None = None,
        *,
        table: str = "table",
        measures: Sequence[str] | None = None,
        digits: int = 4,
    ) -> str:
        """As `to_markdown`, in a tabular for the booktabs package.

        Args:
            path: A file to write as well.
            table: "table", "coverage" or "tests".
            measures: The columns to show. By default, the main ones.
            digits: How many digits to show.

        Returns:
            The text.

        Raises:
            InputError: If the study has no such table, or the file cannot be written.

        >>> import jaxcr as cr
        >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=11, replicates=100)
        >>> "toprule" in result.to_latex()
        True
        """
        sheet = export.sheet_of(self._filled(table), table, measures, digits, self._cautions)
        return _written(export.as_latex(sheet), path)

    def save(self, path: Place) -> None:
        """Write the tables and raw estimates to one file, which `Study.load` opens without the model.

        Args:
            path: The file.

        Raises:
            InputError: If it cannot be written.

        >>> import jaxcr as cr
        >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=11, replicates=100)
        >>> import tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> result.save(f"{folder.name}/result.npz")
        >>> folder.cleanup()
        """
        with writing(path):
            archive.write(Path(path), _KIND, self._header, self._arrays)

    @classmethod
    def load(cls, path: Place) -> Study:
        """Open what `save` wrote, in this release or an earlier one.

        Args:
            path: The file.

        Returns:
            A `Study`, of which all but `replicate` works.

        Raises:
            InputError: If the file is no study's result, or is from a newer release.

        >>> import jaxcr as cr
        >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=11, replicates=100)
        >>> import tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> result.save(f"{folder.name}/result.npz")
        >>> len(cr.Study.load(f"{folder.name}/result.npz").table)
        1
        >>> folder.cleanup()
        """
        try:
            stream = Path(path).open("rb")  # noqa: SIM115
        except OSError as error:
            raise InputError(
                f"{path} cannot be opened: {error.strerror}. Give a file made by save()."
            ) from error
        with stream:
            return cls(*archive.read(stream, _KIND, str(path)))

    def __repr__(self) -> str:
        tables = (
            frame.to_string(index=False, max_rows=60, float_format="{:.4g}".format)
            for frame in main_columns(self)
        )
        return "\n\n".join(filter(None, [headline(self), *tables, "\n".join(footnotes(self))]))

    def _repr_html_(self) -> str:
        tables = (
            frame.to_html(index=False, max_rows=60, float_format="{:.4g}".format)
            for frame in main_columns(self)
        )
        # The classes stop a notebook from reading a label's dollar signs as mathematics.
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in footnotes(self))
        body = f"<p>{html.escape(headline(self))}</p>{''.join(tables)}{notes}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _frame(self, kind: str) -> pd.DataFrame:
        import pandas as pd

        rows = self._header[kind]
        return pd.DataFrame(rows, columns=None if rows else [*AXES, *_GLANCE[kind]])

    def _filled(self, kind: str) -> pd.DataFrame:
        if not self._header[check_choice(kind, _GLANCE, "table")]:
            raise InputError(
                f"The study has no {kind}. Run it with {'tests' if kind == 'tests' else 'intervals'}=."
            )
        return getattr(self, kind)

    def _cell(self, *wanted: AxisLabel | None) -> int:
        cells, chosen = self._header["cells"], {}
        for axis, value in zip((*AXES, "estimator"), wanted, strict=True):
            values = list(dict.fromkeys(cell.get(axis) for cell in cells))
            chosen[axis] = values[0] if value is None and len(values) == 1 else value
            if chosen[axis] not in values:
                raise InputError(f"Say which cell with {axis}=, one of {listed(values)}.")
        return cells.index({axis: value for axis, value in chosen.items() if value is not None})


def _written(text: str, path: Place | None) -> str:
    if path is not None:
        with writing(path):
            Path(path).write_text(text, encoding="utf-8")
    return text


def footnotes(study: Study) -> list[str]:
    return as_paragraph(study.notes, study._cautions)


def warn_of_cautions(study: Study) -> None:
    if any(is_serious(caution, study._header["replicates"]) for caution in study._cautions):
        warn(" ".join(["Some of the study's figures need care.", *footnotes(study)]))


def _with_cautions(study: Study, table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, which has some columns of that table, and one more if any of its rows has a caution."""
    marks = [
        "; ".join(caution.in_brief for caution in cautions)
        for cautions in by_row(study._cautions, table, study._header[table])
    ]
    return frame.assign(caution=marks) if any(marks) else frame


def headline(study: Study) -> str:
    header, cells = study._header, len(study.table.groupby(list(AXES), sort=False))
    where = f" in each of {cells:,} cells" if cells > 1 else ""
    head = f"Study of {header['model']}: {header['replicates']:,} replicates{where}, seed {header['seed']}"
    return f"{head}, on {study.devices}" if study.devices else head


def main_columns(study: Study) -> list[pd.DataFrame]:
    axes = [axis for axis in AXES if axis == "n" or study.table[axis].nunique() > 1]
    shown = dict(_GLANCE)
    if "estimator" in study.table:
        axes.append("estimator")
        shown["table"] += ("mse_difference", "mse_difference_mcse")
    frames = [
        _with_cautions(study, kind, study._frame(kind).reindex(columns=[*axes, *columns]))
        for kind, columns in shown.items()
    ]
    return [frame.map(lambda v: printable(v) if isinstance(v, str) else v) for frame in frames if len(frame)]
