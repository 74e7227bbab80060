"""The examples in the README and the manual run, and their links lead somewhere.

A block fenced as `python` is run, and one fenced as `py` is not. A block with `title="name"` is
written to that file first. In a `console` block, the lines `$ certrom ...` are run.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import certrom as cr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def steps(page):
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            yield "file", title, text
        elif language == "python":
            yield "python", None, text
        elif language == "console":
            for command in re.findall(r"^\$ certrom (.*)$", text, re.MULTILINE):
                yield "command", None, command


def marked(page):
    is_slow = page.stem == "models" or page.stem.startswith("tutorial")
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if any(steps(page))])
def test_examples_run(page, tmp_path, monkeypatch):
    if '"ccx"' in page.read_text(encoding="utf-8") and not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for kind, title, text in steps(page):
        if kind == "file":
            Path(title).write_text(text, encoding="utf-8")
        elif kind == "python":
            if "from pymor" in text:
                pytest.importorskip("pymor")
            exec(compile(text, str(page), "exec"), namespace)
        else:
            command = [sys.executable, "-m", "certrom", *shlex.split(text, comments=True)]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            assert done.returncode == 0, f"certrom {text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


def test_the_readme_shows_what_its_example_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks = {language: text for language, _, text in BLOCK.findall(PAGES[0].read_text("utf-8"))}
    exec(blocks["python"], {})
    printed, shown = capsys.readouterr().out.splitlines(), blocks["text"].splitlines()
    assert printed[0] == shown[0]
    # Last digits depend on the machine.
    for ours, theirs in zip(printed[1:], shown[1:], strict=True):
        (value, bound), (expected, its_bound) = (map(float, s.split("+/-")) for s in (ours, theirs))
        assert abs(value - expected) <= bound + its_bound
        assert bound == pytest.approx(its_bound, rel=0.5)


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    listed = set(re.findall(r"^::: certrom\.(\S+)$", pages, re.MULTILINE))
    names = {*cr.__all__, *(f"examples.{name}" for name in cr.examples.__all__)} - {"examples"}
    assert names - listed <= set(cr.analysis.__all__)
