"""What a model and its rows use, and what each shortcut and each method supports.

Dispatch fails closed. A shortcut runs, and a method answers, only if it lists every feature that is present. So a new
observation term or law takes the general path, or is refused by name, until someone lists it here.
docs/features.md is made from this file, and a test keeps the two the same.
"""

from dataclasses import dataclass

from .._data.rows import Rows
from .._errors import InputError, hint
from .._model.laws.dependent_causes import Archimedean
from .._model.structure import Structure
from .observations.catalogue import terms_in
from .observations.exact_times import ExactTimes
from .observations.inspections import Inspections
from .observations.late_entry import LateEntry
from .observations.masking_by_cause import MaskingByCause
from .observations.right_truncation import RightTruncation

Features = frozenset[str]

LATE_ENTRY, INSPECTIONS = LateEntry.feature, Inspections.feature
RIGHT_TRUNCATION, MASKING_BY_CAUSE = RightTruncation.feature, MaskingByCause.feature
COVARIATES, STEPS, COPULA = "covariates", "stress steps", Archimedean.feature
# A family whose life cannot end before or after some time.
BOUNDED_SUPPORT = "a bounded support"
KNOWN_FEATURES = (
    LATE_ENTRY,
    INSPECTIONS,
    RIGHT_TRUNCATION,
    MASKING_BY_CAUSE,
    COVARIATES,
    STEPS,
    COPULA,
    BOUNDED_SUPPORT,
)


def features_of(structure: Structure | None, rows: Rows) -> Features:
    """From the shapes alone, so that it can be asked of traced rows. There is no structure if there is no model."""
    found = {term.feature for term in terms_in(structure, rows)} - {ExactTimes.feature}
    if structure is None:
        return frozenset(found)
    if not structure.dependence.is_independent:
        found.add(structure.dependence.feature)
    if structure.has_bounded_support:
        found.add(BOUNDED_SUPPORT)
    if structure.terms:
        found.add(COVARIATES)
        stretches = rows.covariates.by_name() if rows.covariates else {}
        if any(len(stretches.get(name, ())) > 1 for term in structure.terms for name in term.columns):
            found.add(STEPS)
    return frozenset(found)


@dataclass(frozen=True)
class Scope:
    """The features that something supports."""

    name: str  # as a sentence would begin with it
    features: Features
    cure: str = ""  # what to do if it refuses

    def covers(self, structure: Structure | None, rows: Rows) -> bool:
        return features_of(structure, rows) <= self.features

    def require(self, structure: Structure | None, rows: Rows) -> None:
        """Refuse, by name, what it does not support. A column that changes nothing is no feature here."""
        if others := features_of(structure, rows.without_idle_columns()) - self.features:
            in_order = [feature for feature in KNOWN_FEATURES if feature in others]
            in_order += sorted(others.difference(KNOWN_FEATURES))
            raise InputError(f"{self.name} cannot take {' or '.join(in_order)}. {self.cure}")


def _scope(name: str, *features: str, cure: str = "") -> Scope:
    return Scope(name, frozenset(features), cure)


def _all_but(*features: str) -> list[str]:
    return [feature for feature in KNOWN_FEATURES if feature not in features]


# Shortcuts. Whatever they do not cover takes the general path, and gives the same answer more slowly.
SEPARATE_CAUSES = _scope("Solving the causes apart", LATE_ENTRY, COVARIATES, STEPS, BOUNDED_SUPPORT)
DROP_ABSENT_CAUSES = _scope("Leaving out a cause that is never named", *KNOWN_FEATURES)
SINGLE_CANDIDATES = _scope("Skipping the sum of hazards if no row is masked", *KNOWN_FEATURES)
WEIBULL_MOMENTS = _scope("The moments of Weibull causes", LATE_ENTRY, COVARIATES)
MANY_POINTS = _scope("The likelihood at many points", LATE_ENTRY, BOUNDED_SUPPORT)
SINGLE_PRECISION = _scope("Steps in float32", LATE_ENTRY, COVARIATES, BOUNDED_SUPPORT)
PLAIN_RULES = _scope("A plain Gauss rule between inspections", *_all_but(STEPS, BOUNDED_SUPPORT))
SHORT_COPULAS = _scope("A copula's short form", LATE_ENTRY, INSPECTIONS, MASKING_BY_CAUSE, COVARIATES, COPULA)
FEWER_RESTARTS = _scope("Fewer restarts for Weibull causes", INSPECTIONS)
ON_DEVICES = _scope("Keeping replicates on the devices", LATE_ENTRY, COPULA, BOUNDED_SUPPORT)
CAUSE_BY_CAUSE = _scope("The expected information, cause by cause", COVARIATES, STEPS, BOUNDED_SUPPORT)

# Methods. They refuse whatever they do not cover.
_USE_LIKELIHOOD = "Use maximum likelihood or cr.posterior."
SIMULATION = _scope(
    "A parametric bootstrap", *KNOWN_FEATURES, cure=f"Resample the units with {hint('resampling', 'units')}."
)
SPACINGS = _scope("The product of spacings", COPULA, BOUNDED_SUPPORT, cure=_USE_LIKELIHOOD)
NONPARAMETRIC = _scope(
    "A nonparametric estimate, or a plot that needs one,",
    *_all_but(RIGHT_TRUNCATION),
    cure="Without a family, such data do not show what share of all the units has failed. Use cr.fit.",
)
CLASSICAL = _scope(
    "EM or the fixed-point iteration", LATE_ENTRY, BOUNDED_SUPPORT, cure="Use the default method."
)
_USE_PROFILE = f"Use {hint('method', 'profile')}."
WEIBAYES = _scope("The weibayes method", LATE_ENTRY, cure=_USE_PROFILE)
INVERSION = _scope("The inversion interval", cure=_USE_PROFILE)
EXACT_ESTIMATES = _scope("cr.exact_estimates", cure="Use cr.fit.")
KOLMOGOROV_SMIRNOV = _scope(
    "The Kolmogorov-Smirnov test",
    LATE_ENTRY,
    COPULA,
    BOUNDED_SUPPORT,
    cure="Test the fit against a larger family with cr.lr_test, or judge it from a plot of its residuals.",
)
RESIDUALS = _scope(
    "The plot of residuals",
    *_all_but(RIGHT_TRUNCATION),
    cure="Test the fit against a larger family with cr.lr_test.",
)
EXPECTED_INFORMATION = _scope(
    "The expected information",
    INSPECTIONS,
    RIGHT_TRUNCATION,
    MASKING_BY_CAUSE,
    COVARIATES,
    STEPS,
    COPULA,
    BOUNDED_SUPPORT,
    cure="A design does not describe such data. Use the observed information.",
)
