"""MkDocs hooks. The site's home page is the README, and its other additions are the examples and the API's pages.

The pages link to each other as they lie in the repository, so those links are turned to the site's.
"""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
NAME = re.compile(r"`cr\.([\w.]+)`")
FORMULA = re.compile(r"\$\$(.+?)\$\$|\$([^$\n]+)\$", re.DOTALL)


def api_pages():
    """The path, title and names of each row of api.md."""
    rows = re.findall(r"(?m)^\| ([^|]+) \| (`cr\..*) \|$", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    return [
        (f"api/{title.lower().replace(' ', '-')}.md", title, NAME.findall(names)) for title, names in rows
    ]


def on_config(config):
    config.nav[-1]["API reference"] += [path for path, _, _ in api_pages()]


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")}
    for path, title, names in api_pages():
        pages[path] = "\n\n".join([f"# {title}", *(f"::: jaxcr.{name}" for name in names)])
    for script in sorted((ROOT / "examples").glob("*.py")):
        code = script.read_text(encoding="utf-8")
        pages[f"examples/{script.stem}.md"] = f"# `examples/{script.name}`\n\n```python\n{code}```"
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files


def as_mathml(found):
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    displayed, inline = found.groups()
    formula = convert(displayed or inline, display="block" if displayed else "inline")
    return f"<div>{formula}</div>" if displayed else formula.replace("_", "&#95;").replace("*", "&#42;")


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "methods.md":
        return FORMULA.sub(as_mathml, markdown)
    if page.file.src_uri == "api.md":
        return NAME.sub(r"[\g<0>][jaxcr.\1]", markdown)
    return re.sub(r"\]\(\.\./((?:\.\./)?examples/\w+)\.py\)", r"](\1.md)", markdown)
