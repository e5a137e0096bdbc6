"""Runs the code of the README and the manual. As a script, it redraws the pictures of the pages named."""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from command_line import jaxcr

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *TUTORIALS]
FENCED = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    code: str
    shown: str  # the output that the page shows below it


def blocks_of(page):
    """Only the tutorials bring the files that their commands need."""
    languages = ("python", "sh") if page in TUTORIALS else ("python",)
    found = map(Block._make, FENCED.findall(page.read_text(encoding="utf-8")))
    return [block for block in found if block.language in languages]


def pictures_of(page):
    return [page.parent / path for path in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8"))]


def run(page):
    """What each block prints, when run in the current folder."""
    for file in page.parent.glob("*.csv"):
        shutil.copy(file, ".")
    names, outputs = {}, []
    for block in blocks_of(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if block.language == "python":
                exec(compile(block.code, str(page), "exec"), names)
            else:
                outcome = jaxcr(block.code.removeprefix("jaxcr "))
                assert outcome.code == (2 if block.shown.startswith("error:") else 0), outcome.err
                print(outcome.err, outcome.out, sep="\n")
        outputs.append(printed.getvalue())
    return outputs


if __name__ == "__main__":
    from PIL import Image

    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            print(*run(page), sep="\n")
            for picture in pictures_of(page):
                Image.open(picture.name).convert("RGB").quantize(128).save(picture, optimize=True)
