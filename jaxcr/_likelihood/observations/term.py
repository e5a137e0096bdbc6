"""The plug-in point for observation terms.

A term names the *readings* that it needs, such as the system's survival at each row's entry, and gives a small
function of their logs. It says nothing of families, covariates, dependence or derivatives. `hazards.py` evaluates the
readings, and `chain_rule.py` differentiates them and the function. So a term is written once, and fits, batches,
intervals, posteriors and `cr.pure` all have it. docs/methods.md has each term's formula.

Arrays are (sets, groups, rows) unless a comment says otherwise.
"""

from abc import ABC
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from jax import Array

from ..._data.rows import LogRows, Rows
from ..._model.structure import Structure
from ..hazards import SystemHazards
from ..readings import Reading


class Contribution(NamedTuple):
    """Each row adds its `weight` times `function` of the logs of the `readings`.

    A row of weight 0 adds nothing. Its readings must still be at a time where H is finite, such as the row's own.
    """

    weight: Array
    readings: tuple[Reading, ...]
    # It works entry by entry, on one argument for each reading. None stands for the one reading itself.
    function: Callable[..., Array] | None = None
    # Whether the chain rule gives way to plain autodiff. It must if the readings' times depend on the parameters.
    by_autodiff: bool = False


class ObservationTerm(ABC):
    """A term defines `is_in`, and `contribution` or `log_weights`."""

    # Its name among the features of `features.py`. No shortcut runs beside a term that it does not list.
    feature: ClassVar[str]

    def is_in(self, structure: Structure | None, rows: Rows) -> bool:
        """From which columns there are, and never from their values. There is no structure if there is no model."""
        raise NotImplementedError

    def contribution(self, rows: LogRows, system: SystemHazards, nodes: int) -> Contribution | None:
        """What each row adds to the log-likelihood, where a density is that of log time.

        Args:
            rows: Their times may have been divided by any unit.
            system: The present hazards, to choose times by. Only its `log_thresholds` have derivatives.
            nodes: The solver may ask for a plain rule of so many nodes in any integral. 0 asks for a sure one.
        """
        return None

    def log_weights(self, rows: LogRows, structure: Structure, theta: Array) -> Array | None:
        """The logs (causes, sets, groups, rows) of factors for the candidates' hazards, in every reading.

        Of the coordinates `theta` (slots, sets), they may depend only on those of the structure's blocks.
        """
        return None
