"""From users' cause labels to candidate sets, held as bits: bit j is set if cause j could have ended the unit."""

import difflib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from .._errors import InputError, RowError, hint, listed
from .._limits import MAX_CAUSES
from .._model.masking import UNKNOWN as UNKNOWN
from .._numerics.arrays import ArrayT
from .._numerics.bits import ANY_CAUSE, candidate_dtype
from .._text import in_order, label

# One label or several. A label is text, or a number that stands for its text.
Labels = str | float | Iterable[str | float]

CENSORED = "censored"
ONLY_CAUSE = "failure"  # its label, if the data name no cause
_NOT_A_LABEL = 'Labels must be text or numbers; write a set of candidate causes as "a|b".'

# Words that people use for the two reserved labels, as `plain_word` spells them.
CENSORED_WORDS = frozenset(
    {"censored", "censor", "cens", "right censored", "suspended", "suspension", "susp", "survived"}
    | {"survivor", "surviving", "alive", "running", "still running", "working", "unfailed", "not failed"}
    | {"no failure", "no event", "event free", "none", "ok", "withdrawn", "removed", "in service", "false"}
    | {"no failures", "no fail", "not fail", "did not fail", "non failure", "still in service"}
    | {"still working", "still alive", "end of test", "test ended", "end of study", "lost to follow up"}
    | {"suspend", "in operation", "still in operation", "still operating", "still in use", "not yet failed"}
    | {"no failure yet", "still ok", "still good", "survive", "right censor", "non failed", "nonfailure"}
    | {"zensiert", "censuré", "censurado", "in betrieb", "kein ausfall", "en service", "en servicio"}
)
# These often mean the same, but could name a cause.
PERHAPS_CENSORED = frozenset(
    {"runout", "run out", "eot", "dnf", "pass", "passed", "intact", "operating", "operational"}
)
UNKNOWN_WORDS = frozenset(
    {"?", "??", "???", "*", "unknown", "unknown cause", "unk", "masked", "undetermined", "unidentified"}
    | {"not known", "missing", "na", "n/a", "nan", "null", ""}
)


def plain_word(text: str) -> str:
    return re.sub(r"[\s_.-]+", " ", text.casefold()).strip()


def factorize(values: object) -> tuple[list[str], np.ndarray]:
    """The distinct labels among `values`, and each value's position among them."""
    # Left to itself, NumPy would turn the NaN in ["wear", nan] into the text "nan".
    array = np.asarray(values, dtype=None if hasattr(values, "__array__") else object)
    if array.dtype.kind in "iufb":
        distinct, positions = np.unique(array, return_inverse=True)
        return [label(value) for value in distinct], positions.reshape(array.shape)
    seen: dict[object, int] = {}
    try:
        positions = np.array([seen.setdefault(value, len(seen)) for value in array.ravel().tolist()], int)
    except TypeError:
        raise InputError(_NOT_A_LABEL) from None
    # A tuple can be a label, but one that is made of other labels was meant as a set of them.
    if any(isinstance(value, tuple | frozenset) and not seen.keys().isdisjoint(value) for value in seen):
        raise InputError(_NOT_A_LABEL)
    return [label(value) for value in seen], positions.reshape(array.shape)


def as_labels(values: object) -> list[str]:
    """One label or several, as a list."""
    if isinstance(values, Iterable) and not isinstance(values, str | bytes):
        return [label(value) for value in values]
    return [label(values)]


def check_causes(causes: Sequence[str]) -> tuple[str, ...]:
    if len(causes) > MAX_CAUSES:
        raise InputError(
            f"There are {len(causes):,} different causes ({listed(causes)}), past the limit of {MAX_CAUSES}. "
            "Check that the cause column holds causes and not serial numbers, or merge the rare causes."
        )
    for cause in causes:
        if cause in ("", CENSORED, UNKNOWN) or "|" in cause:
            raise InputError(f"{cause!r} cannot name a cause: it is empty or reserved. Choose another name.")
    if len(set(causes)) < len(causes):
        raise InputError(f"The causes {listed(causes)} repeat a label. Name each cause once.")
    return tuple(causes)


def encode(
    cause: object, *, censored: object, masked: object, causes: object
) -> tuple[tuple[str, ...], np.ndarray]:
    """The set of causes, and the candidate bits of each row. Row numbers in errors are flat indices."""
    labels, positions = factorize(cause)
    censored_codes = {CENSORED} | (set() if censored is None else set(as_labels(censored)))
    masked_codes = {UNKNOWN} | (set() if masked is None else set(as_labels(masked)))
    if both := censored_codes & masked_codes:
        raise InputError(f"{listed(sorted(both))} cannot mean both censored and masked. Choose one.")
    reserved = censored_codes | masked_codes
    members = {
        text: [label(part) for part in text.split("|")] if "|" in text else [text]
        for text in labels
        if text not in reserved
    }
    seen = tuple(dict.fromkeys(part for parts in members.values() for part in parts))
    declared = None if causes is None else check_causes(as_labels(causes))
    if declared is not None and (both := set(declared) & reserved):
        raise InputError(
            f"{listed(sorted(both))} is in {hint('causes')} and in {hint('censored')} or {hint('masked')} "
            f"too. Choose one."
        )
    if len(seen) > MAX_CAUSES:
        check_causes(seen)

    for text, parts in members.items():
        if problem := _problem(text, parts, reserved, declared, censored, seen):
            culprits = [index for index, other in enumerate(labels) if other == text]
            raise RowError(np.flatnonzero(np.isin(positions, culprits)), problem)

    names = in_order(seen) if declared is None else declared
    bits = {text: bits_of(parts, names) for text, parts in members.items()}
    bits |= dict.fromkeys(censored_codes, 0) | dict.fromkeys(masked_codes, ANY_CAUSE)
    return names, np.array([bits[text] for text in labels], candidate_dtype(len(names)))[positions]


def _problem(
    text: str,
    parts: list[str],
    reserved: set[str],
    declared: tuple[str, ...] | None,
    censored: object,
    seen: tuple[str, ...],
) -> str | None:
    """Why this label cannot be taken for a cause or a set of causes, if it cannot."""
    if not text:
        return (
            f"the cause is empty. Pass {hint('censored', '')} if such units are still running, or "
            f"{hint('masked', '')} if they failed of an unknown cause."
        )
    for part in parts:
        as_censored, as_masked = (
            hint(name, part, text=f"{name}={part!r}") for name in ("censored", "masked")
        )
        if not part or part in reserved:
            return f'{text!r} is no set of causes. Write the candidates as "a|b".'
        if declared is not None:
            if part not in declared:
                return (
                    f"{part!r} is not among {hint('causes')} ({listed(declared)}). Add it, or pass "
                    f"{as_censored} or "
                    f"{as_masked}."
                )
            continue
        keep = f"If it is a cause, name all the causes in {hint('causes')}."
        if part == "0" and isinstance(censored, str) and censored == CENSORED:
            return (
                f"the cause is 0, which often marks a censored unit. Pass {hint('censored', 0)} if it does here, or "
                f"{hint('censored', None)} if 0 is a cause."
            )
        if _looks_censored(part, seen):
            return f"{part!r} looks like a mark for a censored unit. If it is, pass {as_censored}. {keep}"
        if plain_word(part) in UNKNOWN_WORDS:
            return f"{part!r} looks like a mark for an unknown cause. If it is, pass {as_masked}. {keep}"
    return None


def _looks_censored(text: str, seen: tuple[str, ...]) -> bool:
    word = plain_word(text)
    if word in ("s", "c"):  # one letter is a fine name for a cause, except beside F for "failed"
        return {plain_word(other) for other in seen} == {"f", word}
    return word in CENSORED_WORDS | PERHAPS_CENSORED or bool(
        difflib.get_close_matches(word, ["censored", "suspended"], 1, 0.85)
    )


def bits_of(members: Iterable[str], causes: Sequence[str]) -> int:
    return sum(1 << causes.index(member) for member in set(members))


def decode(candidates: np.ndarray, causes: Sequence[str]) -> np.ndarray:
    """The labels that `encode` turns into these bits."""
    distinct, positions = np.unique(candidates, return_inverse=True)
    names = [
        UNKNOWN
        if bits == ANY_CAUSE
        else "|".join(cause for index, cause in enumerate(causes) if bits >> index & 1) or CENSORED
        for bits in distinct.tolist()
    ]
    return np.array(names, dtype=object)[positions.reshape(candidates.shape)]


def recode(candidates: ArrayT, old: Sequence[object], new: Sequence[object]) -> ArrayT:
    """The same candidate sets over a list of causes that is longer or in another order."""
    dtype = candidate_dtype(len(new))
    if tuple(new[: len(old)]) == tuple(old):
        return candidates.astype(dtype, copy=False)
    recoded = (candidates == ANY_CAUSE).astype(dtype) * dtype(ANY_CAUSE)
    for index, cause in enumerate(old):
        recoded |= (candidates >> index & 1).astype(dtype) << new.index(cause)
    return recoded
