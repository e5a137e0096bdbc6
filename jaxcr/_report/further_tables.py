"""The lives under each stress that was tested, and under other assumptions of dependence and masking."""

from .._data.distinct_conditions import value_in_words
from .findings import Findings, MaskingSensitivity, Sensitivity
from .summary import mode_name, modes_in_words, with_limits
from .tables import ReportTable, at_condition, number


def tested_tables(findings: Findings) -> list[ReportTable]:
    if not (findings.given and findings.tested):
        return []
    grouped = bool(findings.fit.groups)
    rows = [
        [*[group or ""] * grouped, *(value_in_words(value) for _, value in level), *map(with_limits, found)]
        for (group, level), found in findings.tested.items()
    ]
    note = (
        f"The acceleration factor is the B10 life{at_condition(findings)} over that of the row. Brackets hold "
        f"{100 * findings.interval['level']:.6g}% limits."
    )
    header = [*["group"] * grouped, *findings.given, "B10 life", "acceleration factor"]
    return [ReportTable("The conditions in the data", header, rows, range(grouped, len(header) - 2), [note])]


def sensitivity_title(findings: Findings, own: Sensitivity) -> str:
    group = f" in group {own.group}" if len(findings.modes) > 1 else ""
    return f"B10 without {modes_in_words(own.without)}{group}"


def sensitivity_table(findings: Findings, own: Sensitivity) -> ReportTable:
    rows = [
        [f"{tau:g}", *map(number, numbers), f"{loglik:.2f}".replace("nan", "-")]
        for tau, *numbers, loglik in own.table.to_numpy(float).tolist()
    ]
    note = (
        f"The model is fitted again with a {own.table.attrs['copula'].capitalize()} copula of each Kendall's tau, "
        "and 0 is independence. The log-likelihoods are no guide to tau: they differ only through the families' shapes."
    )
    title = f"{sensitivity_title(findings, own)}{at_condition(findings)}, by dependence"
    return ReportTable(title, ["tau", "estimate", "lower", "upper", "log-likelihood"], rows, range(5), [note])


def masking_title(findings: Findings, own: MaskingSensitivity) -> str:
    group = f" in group {own.group}" if len(findings.modes) > 1 else ""
    return f"B10 of {mode_name(own.cause)} alone{group}"


def masking_table(findings: Findings, own: MaskingSensitivity) -> ReportTable:
    rows = [[f"{ratio:g}", *map(number, numbers)] for ratio, *numbers in own.table.to_numpy(float).tolist()]
    note = (
        "The model is fitted again with this mode so many times as likely as the others to be masked. 1 is the usual "
        "assumption. Only finding the modes of some masked failures can say which ratio holds."
    )
    title = f"{masking_title(findings, own)}{at_condition(findings)}, by masking"
    return ReportTable(title, ["ratio", "estimate", "lower", "upper"], rows, range(4), [note])
