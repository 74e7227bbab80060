"""Imports run one way, and the offline package keeps its shape."""

import ast
import re
from pathlib import Path

import certrom

PACKAGE = Path(certrom.__file__).parent
#: A part imports only from the rows below its own. docs/architecture.md describes them.
LAYERS = [
    "__main__",
    "_cli",
    "plot",
    "analysis examples",
    "_offline.reduce _offline.project _offline.truncate _offline.localize _offline.sampling",
    "_offline.reduce_transient",
    "_offline.cells _offline.sampled _offline.transient",
    "_offline.build",
    "_offline.greedy _offline.snapshots",
    "_offline.reductor",
    "_offline.planner",
    "_offline.plan",
    "_offline.certificates",
    "_offline.projection",
    "_offline.options",
    "_offline.stability _offline.inverse",
    "_offline.numerics _offline.inputs",
    "_problem",
    "_text",
    "_model",
    "_workers",
    "_arithmetic",
    "_errors _core _typing",
]
DEPTHS = {part: depth for depth, row in enumerate(LAYERS) for part in row.split()}
FILES = [
    path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.parent != PACKAGE or path.stem != "__init__"
]


def part_of(module):
    return next((part for part in DEPTHS if f"{module}.".startswith(f"certrom.{part}.")), None)


def imports(path):
    """Those for type checking count too, but for the one that lets an error hold a model."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and path.name != "_errors.py":
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    upward = []
    for path in FILES:
        own = part_of(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        for module in imports(path):
            assert own is not None, f"{path} belongs to no layer"
            part = part_of(module)
            if part not in (None, own) and DEPTHS[part] <= DEPTHS[own]:
                upward.append(f"{path.relative_to(PACKAGE)} imports {module}")
    assert upward == []


def test_few_files_lie_loose_in_the_offline_package():
    assert len(list((PACKAGE / "_offline").glob("*.py"))) <= 12


def test_only_the_planner_chooses_by_an_estimators_name():
    choice = re.compile(
        r'(==|!=| in) .*"(residual|energy|surrogate|randomized)"|estimator (==|!=|in) '
    )
    choosers = [
        path.name
        for path in FILES
        if "_offline" in path.parts and choice.search(path.read_text(encoding="utf-8"))
    ]
    assert choosers == ["planner.py"]
