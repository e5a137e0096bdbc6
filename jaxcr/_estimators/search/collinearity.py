"""Whether a regression's terms are redundant, which the rows show more surely than the ends of ascents do."""

import numpy as np

from ..._data.rows import Rows
from ..._model.structure import Structure

# A singular value below this is rounding error, once every term has length 1.
_ROUNDING = 1e-13


def has_redundant_terms(structure: Structure, rows: Rows) -> np.ndarray:
    """For each set, whether some predictor has a term that is constant, or a linear function of its others."""
    found, live = np.zeros(len(rows.time), bool), rows.has_units()
    predictors = {
        tuple(term for own, term in family.coefficients if own == role)
        for family in structure.families
        for role, _ in family.coefficients
    }
    for terms in predictors:
        assert rows.covariates is not None
        shape = (1 + len(rows.covariates.steps), *live.shape)
        columns = [np.broadcast_to(np.stack(term.values(rows.covariates)), shape) for term in terms]
        design = np.where(live[..., None], np.stack([np.ones(shape), *columns], axis=-1), 0.0)
        design = design.swapaxes(0, 1).reshape(len(found), -1, 1 + len(terms))
        design /= np.maximum(np.linalg.norm(design, axis=1, keepdims=True), 1e-300)
        found |= np.linalg.matrix_rank(design, tol=_ROUNDING) <= len(terms)
    return found
