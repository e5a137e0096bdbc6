"""A report, read back."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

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

    def after(self, heading):
        return self.texts[self.texts.index(heading) + 1]

    def plot_texts(self):
        pictures = [ElementTree.fromstring(base64.b64decode(own.removeprefix(SVG))) for own in self.addresses]
        return [[text.text.lstrip("\u200b") for text in own.iterfind(".//{*}text")] for own in pictures]
