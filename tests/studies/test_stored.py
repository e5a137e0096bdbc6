"""Files that released versions wrote still open. They are never regenerated."""

import json
import shutil
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest
import stored_studies
from command_line import jaxcr

import jaxcr as cr
from jaxcr._studies.specification import Specification

pytestmark = pytest.mark.core

STORED = Path(__file__).parent.with_name("stored")
STUDIES = {
    "1": stored_studies.plain,
    "1-functions": stored_studies.with_users_functions,
    "1-resamples": stored_studies.with_resamples,
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_result_of_version_1_loads_and_its_replicates_are_still_drawn_alike(name):
    old, new = cr.Study.load(STORED / f"result-{name}.npz"), STUDIES[name]()
    cell = {"scheme": old.table["scheme"][0]} if "functions" in name else {}
    for view in (
        lambda s: s.table,
        lambda s: s.coverage.query("method != 'units'") if len(s.coverage) else s.coverage,
        lambda s: s.estimates(**cell),
        lambda s: s.covariance(**cell),
    ):
        pd.testing.assert_frame_equal(view(old), view(new)[view(old).columns], rtol=1e-5)
    if "resamples" in name:  # those of units have moved to another stream
        pd.testing.assert_series_equal(old.coverage["length"], new.coverage["length"], rtol=0.02)


def test_a_checkpoint_with_resamples_of_the_old_stream_is_extended(tmp_path):
    folder = shutil.copytree(STORED / "checkpoint-1-resamples", tmp_path / "run")
    longer = stored_studies.with_resamples(replicates=20, checkpoint=folder)
    assert (longer.coverage["usable"] == 20).all()
    old = cr.Study.load(STORED / "result-1-resamples.npz").estimates()
    pd.testing.assert_frame_equal(longer.estimates()[:12][old.columns], old)


@pytest.mark.parametrize("name", STUDIES)
def test_a_checkpoint_of_version_1_resumes_under_any_jax(name, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / f"checkpoint-{name}", tmp_path / "run")
    monkeypatch.setattr(Specification, "run", lambda *_: pytest.fail("a stored block was computed again"))
    old = cr.Study.load(STORED / f"result-{name}.npz").table
    pd.testing.assert_frame_equal(STUDIES[name](checkpoint=folder).table[old.columns], old)


def assert_holds(new, old):
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-5, abs=1e-12) if isinstance(old, float) else old)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("study-1", ["study", STORED / "study-1.toml", "--replicates", 30]),
        ("fit-1", ["fit", "jaxcr/datasets/appliances.csv", "--at", 1000]),
    ],
)
def test_the_json_of_version_1_is_still_given(name, arguments, monkeypatch):
    monkeypatch.chdir(STORED.parents[1])
    old = json.loads((STORED / f"{name}.json").read_text())
    assert_holds(jaxcr(*arguments, "--json").json, old | {"jaxcr": metadata.version("jaxcr")})
