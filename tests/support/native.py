"""Running the command line and the compilers, as someone who embeds a model does."""

import contextlib
import io
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from certrom._cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def command(*arguments):
    """What a command that succeeds prints."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([str(argument) for argument in arguments]) == 0
    return output.getvalue()


def configuration():
    return json.loads(command("config", "--json"))


def tool(name):
    """The path of a program. Its absence skips the test, except in CI, which must install it."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def run(*arguments, **options):
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
