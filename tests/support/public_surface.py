"""What the installed package offers to programs, as JSON: python -m support.public_surface"""

import argparse
import inspect
import json
import re
from pathlib import Path

import certrom as cr
from certrom import _cli, _core
from certrom._model.history import History, Step
from certrom._problem.files.options import ALL_OPTIONS


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # inherited from a built-in class
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def _python():
    problem = cr.Problem({"x": (1, 2)}, [("x", [[1]])], [1], [1])
    # These are only ever returned, so that their attributes are public but not their constructors.
    returned = [History, Step, type(cr.interpolate_inverse(problem, points=1))]
    returned.append(type(cr.validate(cr.reduce(problem), problem, 1)))
    found = {kind.__name__: kind for kind in returned}
    for module in (cr, cr.analysis, cr.examples, cr.plot):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    made_by_the_library = (
        cr.Status,
        cr.Model,
        cr.Result,
        cr.TransientModel,
        cr.Run,
        cr.TransientResult,
    )
    surface = {}
    for name, value in found.items():
        is_called = callable(value) and value not in [*returned, *made_by_the_library]
        surface[name] = _parameters(value) if is_called else None
        for owner in value.__mro__ if inspect.isclass(value) else ():
            if owner.__module__.startswith("certrom"):
                surface[f"{name} is a {owner.__name__}"] = None
                members = {*vars(owner), *inspect.get_annotations(owner)}
                for member in (m for m in members if m[0] != "_" or m == "__call__"):
                    method = getattr(value, member, None)
                    surface[f"{name}.{member}"] = (
                        _parameters(method) if inspect.isroutine(method) else None
                    )
            elif issubclass(owner, BaseException):
                surface[f"{name} is a {owner.__name__}"] = None
    return {name: each for name, each in sorted(surface.items()) if " is a _" not in name}


def _flags(parser, command):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from _flags(subparser, f"{command} {name}")
        else:
            yield from (f"{command} {flag}" for flag in action.option_strings or [action.dest])


def _declarations():
    header = Path(_core.__file__).parent / "_native" / "include" / "certrom.h"
    text = re.sub(r"/\*.*?\*/|//[^\n]*", "", header.read_text(encoding="utf-8"), flags=re.DOTALL)
    found = re.findall(
        r"CERTROM_API [^;#]*;|CERTROM_\w+ = \w+|typedef struct[^;{]*(?:{[^}]*}[^;]*)?;", text
    )
    return [" ".join(each.split()) for each in found]


def public_surface():
    return {
        "python": _python(),
        "statuses": [f"{flag.name} = {flag.value}" for flag in cr.Status],
        "commands": list(_flags(_cli._parser(), "certrom")),
        "options of a problem file": list(ALL_OPTIONS),
        "c": _declarations(),
    }


if __name__ == "__main__":
    lines = []
    for part, entries in public_surface().items():
        pairs = entries.items() if isinstance(entries, dict) else ((e, None) for e in entries)
        lines += [json.dumps([part, name, parameters]) for name, parameters in pairs]
    print("[\n" + ",\n".join(lines) + "\n]")
