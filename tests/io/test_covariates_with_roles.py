"""Covariates that have a role's name or its column, and rows whose candidates are no booleans."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcr as cr

FRAME = pd.DataFrame({"time": [4.0, 6, 7, 9], "group": ["low", "high"] * 2, "entry": [1.0, 0, 2, 3]})


def test_a_covariate_may_be_called_group():
    data = cr.read(FRAME, covariates=["group"])
    assert not data.groups
    assert data.covariates["group"].tolist() == FRAME["group"].tolist()


def test_the_entry_time_may_be_a_covariate_too_and_survives_a_round_trip():
    data = cr.read(FRAME, entry="entry", covariates=["entry"])
    for found in (data, cr.read(data.to_frame())):
        assert found.entry.tolist() == found.covariates["entry"].tolist() == [1, 0, 2, 3]


def test_late_entry_is_not_lost_to_a_covariate_unasked():
    with pytest.raises(cr.InputError, match="entry=False"):
        cr.read(FRAME, covariates=["entry"])
    assert cr.read(FRAME, entry=False, covariates=["entry"]).entry is None


def test_weights_are_no_candidates():
    fn = cr.pure("exponential", causes=["a", "b"])
    rows = fn.rows(cr.Data([1.0, 2.0], ["a", "?"]))
    weighted = rows._replace(candidates=np.array([[1.0, 0.0], [0.3, 0.7]]))
    with pytest.raises(cr.InputError, match="boolean, but row 2"):
        fn.loglik([0.0, 0.0], weighted)
    with jax.enable_x64(True):
        loglik = jax.jit(lambda rows: fn.loglik([0.0, 0.0], rows))
        assert np.isnan(loglik(weighted))
        assert loglik(rows._replace(candidates=1.0 * rows.candidates)) == pytest.approx(np.log(2) - 6)
