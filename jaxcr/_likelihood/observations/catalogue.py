"""Every observation term. The log-likelihood is the sum of those that a model and its rows use."""

from ..._data.rows import Rows
from ..._model.structure import Structure
from .exact_times import ExactTimes
from .inspections import Inspections
from .late_entry import LateEntry
from .masking_by_cause import MaskingByCause
from .right_truncation import RightTruncation
from .term import ObservationTerm

OBSERVATION_TERMS: list[ObservationTerm] = [
    ExactTimes(),
    LateEntry(),
    Inspections(),
    RightTruncation(),
    MaskingByCause(),
]


def terms_in(structure: Structure | None, rows: Rows) -> list[ObservationTerm]:
    return [term for term in OBSERVATION_TERMS if term.is_in(structure, rows)]
