"""The HTML report."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

from command_line import AWKWARD_LABELS, jaxcr, written

SVG = "data:image/svg+xml;base64,"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data.strip()] * bool(data.strip())

    def plot_texts(self):
        pictures = [ElementTree.fromstring(base64.b64decode(own.removeprefix(SVG))) for own in self.addresses]
        return [[text.text.lstrip("\u200b") for text in own.iterfind(".//{*}text")] for own in pictures]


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
    assert {"Competing-risks fit of a&amp;b.csv", 'Columns ignored: "<i>".', first, group} <= set(page.texts)
    assert "Warnings" not in page.texts

    for own in outcome.json["estimates"]:
        if own["quantity"] in ("b10", "mean_life") and own["cause"] is None:
            cells = [f"{own[key]:#.5g}" for key in ("estimate", "lower", "upper")]
            assert " ".join(cells) in " ".join(page.texts)
    assert len(page.addresses) == 9
    assert all(address.startswith(SVG) for address in page.addresses)
    together, *apart = page.plot_texts()
    assert {f"group {group}", f"group {other_group}"} <= set(together)
    assert {f"{first}, group {group}", f"{second}, group {group}"} <= set(apart[1])


def test_a_fit_without_a_maximum_gets_a_page_that_says_so_even_if_the_pipe_closes(tmp_path, monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr("jaxcr._cli.session.Session.print", closed)
    path = written(tmp_path, "time,cause / 1,a / 2,a / 3,a / 4,censored / 6,b")
    assert jaxcr("fit", path, "--report", tmp_path / "out.html").code == 141
    page = Page(tmp_path / "out.html")
    warnings = page.texts[page.texts.index("Warnings") + 1 : page.texts.index("How the data were read")]
    assert "no proper maximum" in warnings[0]
    assert "Status no_maximum for 'b'" in warnings[1]
    assert "nan" not in page.texts
    assert "b (no estimate)" in page.plot_texts()[-1]
