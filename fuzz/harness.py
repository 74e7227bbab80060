"""Runs a check on mutations of valid samples, which random bytes would seldom resemble."""

import gc
import sys
import warnings
from pathlib import Path
from types import FunctionType

import atheris

# libFuzzer ends the process without Python's clean-up, so a temporary folder would stay behind.
SCRATCH = Path(__file__).resolve().parents[1] / "build" / "fuzz" / Path(sys.argv[0]).stem
SCRATCH.mkdir(parents=True, exist_ok=True)


def instrument_certrom():
    """Atheris's hook on imports misses an editable install, whose loader is its own."""
    for each in gc.get_objects():
        if type(each) is FunctionType and each.__globals__.get("__name__", "").startswith(
            "certrom"
        ):
            atheris.instrument_func(each)


def fuzz(check, samples, words):
    """``words`` are pieces of syntax for the fuzzer to splice in."""
    instrument_certrom()
    warnings.simplefilter("error")
    paths = [SCRATCH / f"sample{i}" for i in range(len(samples))]
    for path, sample in zip(paths, samples, strict=True):
        path.write_bytes(sample.encode() if isinstance(sample, str) else sample)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in words)
    (SCRATCH / "words").write_text("".join(f'"{word}"\n' for word in escaped))
    options = [f"-seed_inputs={','.join(map(str, paths))}", f"-dict={SCRATCH / 'words'}"]
    atheris.Setup([sys.argv[0], *options, "-max_len=2048", *sys.argv[1:]], check)
    atheris.Fuzz()
