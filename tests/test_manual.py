"""The code in the README and the manual runs, and it and the examples print what they promise."""

import re
import runpy
import sys
import tomllib
from decimal import Decimal
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest
from manual_pages import FENCED, PAGES, ROOT, TUTORIALS, blocks_of, pictures_of, run

import jaxcr as cr

NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?")

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")


def rounds_to(value, quoted):
    """Zeros that end a whole number may be rounding, past its second digit. A last digit may differ in a tie."""
    value, quoted = (Decimal(text.replace(",", "")) for text in (value, quoted))
    place = quoted.as_tuple().exponent or max(
        0, min(quoted.normalize().as_tuple().exponent, quoted.adjusted() - 1)
    )
    return abs(value - quoted) <= Decimal(10) ** place * Decimal("0.6") + abs(quoted) / 10_000


def reads_as(printed, shown):
    """Whether a line is as the page shows it. What ends in "..." is only its start."""
    words, wanted = (" ".join(NUMBER.sub("#", line).split()) for line in (printed, shown))
    same = words.startswith(wanted[:-3].strip()) if wanted.endswith("...") else words == wanted
    return same and all(map(rounds_to, NUMBER.findall(printed), NUMBER.findall(shown)))


def unfounded(text, source):
    """The numbers in the text that the source does not have, even as shares."""
    known = NUMBER.findall(source.replace("_", ""))
    known += [str(100 * Decimal(value)) for value in known if value.startswith("0.")]
    return [quoted for quoted in NUMBER.findall(text) if not any(rounds_to(value, quoted) for value in known)]


def test_a_misquoted_number_is_noticed():
    assert unfounded("B10: 14,800, 99.7% and 2.70", "14822 0.9973 2.699") == []
    assert unfounded("14,900, 10,000, 2.71 and -3", "14822 2.699 3") == ["14,900", "10,000", "2.71", "-3"]
    assert reads_as("a   0.2812 of 5", "a 0.281 ...")
    assert not any(reads_as("a 0.2812", shown) for shown in ("a 0.282", "b 0.281", "a"))


@pytest.fixture(autouse=True)
def sandbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The tests have already chosen their devices.
    monkeypatch.setattr("jaxcr.use_cores", lambda: len(jax.devices()))
    x64 = jax.config.jax_enable_x64
    yield
    jax.config.update("jax_enable_x64", x64)
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_gives_what_the_page_shows(page):
    blocks, outputs = blocks_of(page), run(page)
    for block, output in zip(blocks, outputs, strict=True):
        lines = iter(output.splitlines())
        for shown in filter(str.strip, block.shown.splitlines()):
            assert shown == "..." or any(reads_as(line, shown) for line in lines), (
                f"{shown}\nis not in\n{output}"
            )
        comments = re.findall(r"^print\(.*  # (.*)", block.code, re.MULTILINE)
        assert not unfounded(" ".join(comments), output), output
    assert all(Path(picture.name).is_file() for picture in pictures_of(page))
    if page in TUTORIALS:
        prose = FENCED.sub("", page.read_text(encoding="utf-8"))
        assert not unfounded(prose, " ".join([*outputs, *(block.code for block in blocks)]))


def test_the_reference_lists_each_public_name_once():
    rows = re.findall(r"^\|.*", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(re.findall(r"`cr\.(\w+)`", " ".join(rows))) == sorted(cr.__all__)


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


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
        ("unequal_masking.py", "assumed  bias +24%, 95% intervals cover 72%"),
        ("influence.py", "B10 life: 203.44"),
    ],
)
def test_an_example_runs(command, expected, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_path(str(ROOT / "examples" / sys.argv[0]), run_name="__main__")
    assert expected in capsys.readouterr().out
