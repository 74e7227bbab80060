"""Markdown tables, and their places in the docs.

A page asks for a table with the lines `<!-- table: NAME -->` and `<!-- end -->`.
"""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIGURES = ROOT / "docs" / "figures"
_SLOT = re.compile(r"<!-- table: (.+?) -->\n.*?<!-- end -->", re.DOTALL)


def figure(value):
    """Three significant digits, and a dash for what is missing."""
    if value is None:
        return "–"
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:.3g}"


def rounded(value):
    """Two significant digits, which is all that the noise leaves of a ratio of times."""
    return f"{float(f'{value:.2g}'):,g}"


def table(header, rows):
    lines = [header, ["---"] * len(header), *([figure(cell) for cell in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def print_tables(tables):
    for name, text in tables.items():
        print(f"## {name}\n\n{text}\n", flush=True)


def write_tables(tables):
    def filled(slot):
        name = slot[1]
        if name not in tables:
            return slot[0]
        return f"<!-- table: {name} -->\n{tables[name]}\n<!-- end -->"

    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        page.write_text(_SLOT.sub(filled, page.read_text(encoding="utf-8")), encoding="utf-8")
