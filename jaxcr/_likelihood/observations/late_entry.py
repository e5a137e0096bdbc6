"""Units that are in the data only because they lived to their entry e. Each has its chance divided by S(e)."""

from ..._data.rows import LogRows, Rows
from ..._model.structure import Structure
from ..hazards import SystemHazards
from ..readings import Survival
from .term import Contribution, ObservationTerm


class LateEntry(ObservationTerm):
    feature = "late entry"

    def is_in(self, structure: Structure | None, rows: Rows) -> bool:
        return rows.entry is not None

    def contribution(self, rows: LogRows, system: SystemHazards, nodes: int) -> Contribution:
        assert rows.log_entry is not None and rows.entry_weight is not None
        return Contribution(-rows.entry_weight, (Survival(rows.log_entry),))
