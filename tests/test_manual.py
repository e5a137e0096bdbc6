"""The code in the README and the manual runs, and the examples print what they promise."""

import re
import runpy
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def sandbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The tests have already chosen their devices.
    monkeypatch.setattr("jaxcr.use_cores", lambda: len(jax.devices()))
    x64 = jax.config.jax_enable_x64
    yield
    jax.config.update("jax_enable_x64", x64)
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page):
    names = {}
    for block in code_of(page):
        exec(compile(block, str(page), "exec"), names)
    assert "cr" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / file if file else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("weibull_rayleigh_study.py --replicates 20", "relative risk is 0.4844"),
        ("masked_causes_study.py --quick --only exponential", "[0.901]"),
        ("study_in_jax.py", "coverage 0.9"),
        ("bayesian_study.py --replicates 4", "improved adaptive"),
        ("influence.py", "B10 life: 203.44"),
    ],
)
def test_an_example_runs(command, expected, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_path(str(ROOT / "examples" / sys.argv[0]), run_name="__main__")
    assert expected in capsys.readouterr().out
