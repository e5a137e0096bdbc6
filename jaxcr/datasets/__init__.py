"""Two published life tests, to try the package on."""

import csv
from importlib import resources

from .._data.data import Data

__all__ = ["appliances", "mice"]


def appliances() -> Data:
    """Cycles to failure of 36 small electrical appliances, by failure mode 9 or any other.

    The test is from Lawless (1982), as Kundu and Basu (2000) list it. The three masked rows are censored
    units in the original; Kundu and Basu treat them as failures of unknown cause.

    Returns:
        A `Data`.

    >>> appliances().n
    36
    """
    columns = _columns("appliances.csv")
    return Data(columns["time"], columns["cause"])


def mice(*, stop: float | None = None, as_fitted: bool = False) -> Data:
    """Days to death of irradiated mice: a progressive sample of 25 deaths among 77 animals.

    The experiment is from Hoel (1972), and the sample is the one used in the literature on progressive
    hybrid censoring.

    Args:
        stop: End the test on this day if the 25th death has not come, which makes a Type-I hybrid sample.
        as_fitted: Put 507 and 528 in place of Hoel's second 517 and 558. The published fits used those.

    Returns:
        A `Data`.

    Raises:
        InputError: If `stop` is not a positive number.

    >>> mice(stop=600).n
    77
    """
    name = "mice_progressive_as_fitted.csv" if as_fitted else "mice_progressive.csv"
    columns = _columns(name)
    return Data.progressive(columns["time"], columns["cause"], columns["removed"], n=77, stop=stop)


def _columns(name: str) -> dict[str, list[str]]:
    lines = resources.files(__name__).joinpath(name).read_text(encoding="utf-8").splitlines()
    return {header: cells for header, *cells in zip(*csv.reader(lines), strict=True)}
