"""The HTML report."""

import re

import numpy as np
import pytest
from command_line import AWKWARD_LABELS, jaxcr, written
from report_page import SVG, Page
from scipy import optimize, stats

pytestmark = pytest.mark.core


def test_the_page_is_whole_and_labels_stay_text(tmp_path):
    first, second, group, other_group = AWKWARD_LABELS[1], AWKWARD_LABELS[5], "<script>", "\u6469\u8017"
    rows = [(1, first), (2, second), (3, first), (4.5, second), (5, first), (7, "censored")]
    lines = [
        f"{time * k},{cause},{own},x" for k, own in ((1, group), (2, other_group)) for time, cause in rows
    ]
    path = written(tmp_path, " / ".join(["time,cause,group,<i>", *lines]), name="a&amp;b.csv")
    outcome = jaxcr("fit", path, "--json --report", tmp_path / "out.html")
    page = Page(tmp_path / "out.html")
    assert (outcome.code, outcome.json["warnings"]) == (0, [])
    assert not page.tags & {"script", "link", "b", "i"}
    assert {"Reliability of a&amp;b.csv", 'Columns ignored: "<i>".', first, group} <= set(page.texts)
    assert f"Fewer than three failures are known to be of '{second}'" in page.after("Cautions")

    for own in outcome.json["estimates"]:
        if own["quantity"] in ("b10", "mean_life") and own["cause"] is None:
            cells = [f"{own[key]:#.5g}" for key in ("estimate", "lower", "upper")]
            assert " ".join(cells) in " ".join(page.texts)
    assert len(page.addresses) == 8
    assert all(address.startswith(SVG) for address in page.addresses)
    pareto, paper, *_ = page.plot_texts()
    assert {f"group {group}", f"group {other_group}", f"{first} (6)", f"{second} (4)"} <= set(pareto)
    shape = outcome.json["params"][group][first]["shape"]
    assert {"system", "Share failed (Weibull paper)"} <= set(paper)
    assert any(f"shape {shape:.3g}" in text for text in paper)


def test_the_summary_ranks_the_modes_and_names_a_pattern_only_where_the_limits_do(tmp_path):
    rng = np.random.default_rng(1)
    lives = {"bearing": 900 * rng.weibull(4, 60), "seal": 5000 * rng.weibull(0.4, 60)}
    time, cause = np.min([*lives.values()], axis=0), np.array([*lives])[np.argmin([*lives.values()], axis=0)]
    path = written(tmp_path, " / ".join(["Hours,Mode", *map("{},{}".format, time, cause)]))
    assert jaxcr("fit", path, "--report", tmp_path / "out.html").code == 0
    page, fitted = Page(tmp_path / "out.html"), {}
    for name in lives:
        shape, _, scale = stats.weibull_min.fit(
            stats.CensoredData(time[cause == name], right=time[cause != name]), floc=0
        )
        fitted[name] = stats.weibull_min(shape, scale=scale)
    b10 = optimize.brentq(lambda t: fitted["bearing"].sf(t) * fitted["seal"].sf(t) - 0.9, 0, 1e4)
    assert page.after("B10 life") == f"{b10:.3g} hours"
    assert (page.after("Top mode"), page.after("bearing")[:3]) == ("bearing", f"{sum(cause == 'bearing')} ")
    assert page.after("B10 without bearing") == f"{fitted['seal'].ppf(0.1):.3g} hours"
    assert "Removing seal instead would gain more" in " ".join(page.texts)
    for level, seal in ((0.95, "early failure"), (0.99999999, "not clear")):
        modes = jaxcr("fit", path, f"--json --level {level}").json["modes"]
        assert [mode["pattern"] for mode in modes] == ["wear-out", seal]


def test_a_fit_without_a_maximum_gets_a_page_that_says_so_even_if_the_pipe_closes(tmp_path, monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr("jaxcr._cli.session.Session.print", closed)
    path = written(tmp_path, "time,cause / 1,a / 2,a / 3,a / 4,censored / 6,b")
    assert jaxcr("fit", path, "--report", tmp_path / "out.html").code == 141
    page = Page(tmp_path / "out.html")
    assert "could not be fitted in full" in page.after("Summary")
    assert "The failures of 'b' are too few or too alike" in page.after("Cautions")
    assert page.after("B10 life") == "not determined"
    assert not re.search(r"\bnan\b|Status no_maximum for", " ".join(page.texts), re.IGNORECASE)
    assert "b (no estimate)" in page.plot_texts()[-1]


def test_a_steep_mode_sends_no_internal_message_to_the_reader(tmp_path):
    rows = ["1,a", "3,a", "6,a", "11,a", "11.9,b", "12,censored"]
    path = written(tmp_path, " / ".join(["time,cause", *rows]))
    outcome = jaxcr("fit", path, "--report", tmp_path / "out.html")
    text = " ".join(Page(tmp_path / "out.html").texts)
    assert (outcome.code, "too few failures to tell" in text) == (0, True)
    assert not re.search(r"\bnan\b|slope|JAX\b", text + outcome.err, re.IGNORECASE)
