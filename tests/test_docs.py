"""Every link resolves, and every ```sh and ```python block runs.

Blocks run in an empty directory, as for a user without the checkout, and in this process where they
can, to avoid the imports.
"""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / f"{name}.md" for name in ("README", "CHANGELOG", "CONTRIBUTING")]
PAGES += sorted(ROOT.glob("docs/*.md"))
EXAMPLES = [
    pytest.param(language, code, id=f"{page.stem}-{index}")
    for page in PAGES
    for index, (language, code) in enumerate(
        re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.S)
    )
]


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_example_runs(language, code, tmp_path, cli, monkeypatch):
    (tmp_path / "example").write_text(code)
    lines = code.replace("\\\n", " ").splitlines()
    if language == "python" and "__main__" not in code:
        monkeypatch.chdir(tmp_path)
        runpy.run_path("example")
    elif all(re.fullmatch(r"ftqc [^|&;<>$`*(){}~]*", line) for line in lines):
        for line in lines:
            cli(*shlex.split(line, comments=True)[1:])
    else:
        run_in_subprocess(["bash", "-e"] if language == "sh" else [sys.executable], tmp_path)


def run_in_subprocess(command, directory):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        [*command, "example"],
        cwd=directory,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr


def parse_tokens(page):
    text = page.read_text()
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n\n".join("".join(cell["source"]) for cell in cells)
    return MarkdownIt().enable("table").parse(text)


def iter_links(page):
    """Yield the file and the anchor of each link or image of `page` within the project."""
    for token in parse_tokens(page):
        for child in token.children or ():
            target = child.attrs.get("href") or child.attrs.get("src")
            if target and "://" not in target:
                name, _, anchor = target.partition("#")
                yield (page.parent / name).resolve() if name else page, anchor


def collect_anchors(page):
    """Return the anchors that GitHub generates from the headings of `page`."""
    return {
        re.sub(r"[^\w -]", "", text.content.lower()).replace(" ", "-")
        for mark, text in pairwise(parse_tokens(page))
        if mark.type == "heading_open"
    }


@pytest.mark.parametrize("page", [*PAGES, ROOT / "docs/tutorial.ipynb"], ids=lambda page: page.stem)
def test_links_resolve(page):
    for file, anchor in iter_links(page):
        assert file.exists()
        assert not anchor or anchor in collect_anchors(file), file.name


def test_the_readme_links_every_page():
    assert set(PAGES[1:]) <= {file for file, _ in iter_links(PAGES[0])}
