"""The container of the model file."""

import json
import math
import os
import re
import subprocess
import sys
import zlib

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from certrom import FileFormatError, InputError, InputTypeError
from certrom._model.archive import from_bytes, read_archive, to_bytes, write_archive
from certrom._model.atomic import atomic_write

DESCRIPTION = {"format": 1, "names": ["κ", 'a "b" [[\\'], "range": [0.1, 1 / 3]}
TENSORS = {
    "cell.0/operator": np.arange(6.0).reshape(2, 3).T,
    "empty": np.zeros((3, 0, 2)),
    "scalar": np.array(2.5),
    "strided": np.arange(6.0)[::2],
}
FILE = to_bytes(DESCRIPTION, TENSORS)
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permissions")


def forge(entries="", data=b"", description="{}"):
    """A file with a right checksum around any header, made from the stated layout alone."""
    rest = f'","description":{json.dumps(description)}}}{entries}}}'.encode()
    opening = b'{"__metadata__":{"crc32":"'
    rest += b" " * (-(len(opening) + len(rest)) % 8)
    opening = (len(opening) + 8 + len(rest)).to_bytes(8, "little") + opening
    return opening + b"%08x" % zlib.crc32(opening + rest + data) + rest + data


def entry(shape, offsets, name="t", dtype="F64"):
    return f',"{name}":' + json.dumps({"dtype": dtype, "shape": shape, "data_offsets": offsets})


def assert_same_tensors(found, expected):
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        assert found[name].shape == array.shape
        assert found[name].tobytes() == array.tobytes()


def test_a_file_is_read_back_and_opens_in_safetensors(tmp_path):
    path = tmp_path / "modèle 模型.certrom"
    write_archive(path, DESCRIPTION, TENSORS)
    assert path.read_bytes() == FILE
    assert list(tmp_path.iterdir()) == [path]
    assert_same_tensors(safetensors.numpy.load_file(path), TENSORS)
    description, tensors = read_archive(path)
    path.unlink()
    assert description == DESCRIPTION
    assert_same_tensors(tensors, TENSORS)
    assert all(array.flags.aligned and not array.flags.writeable for array in tensors.values())


def test_the_stated_layout_is_read():
    _, tensors = from_bytes(forge(entry([2], [0, 16]), np.array([1.0, 2.0]).tobytes()))
    assert_array_equal(tensors["t"], [1, 2])


KEYS = st.text(max_size=5)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | KEYS,
    lambda parts: st.lists(parts, max_size=3) | st.dictionaries(KEYS, parts, max_size=3),
    max_leaves=8,
)
ARRAYS = arrays(np.float64, array_shapes(min_dims=0, min_side=0, max_side=3))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.dictionaries(KEYS, JSON, max_size=3), st.dictionaries(KEYS, ARRAYS, max_size=3))
def test_everything_comes_back_bit_for_bit(description, tensors):
    found_description, found_tensors = from_bytes(to_bytes(description, tensors))
    assert repr(found_description) == repr(description)
    assert_same_tensors(found_tensors, tensors)


def test_numpy_values_and_numbers_beyond_json():
    numbers = [math.inf, -math.inf, math.nan, -0.0, 5e-324, sys.float_info.max]
    written = to_bytes({"a": np.array(numbers), "b": (np.int64(3), np.True_)}, {})
    assert repr(from_bytes(written)[0]) == repr({"a": numbers, "b": [3, True]})
    swapped = to_bytes({}, {"t": np.array([1.5], dtype=">f8")})
    assert from_bytes(swapped)[1]["t"] == 1.5


def test_a_file_cut_anywhere_is_refused(tmp_path):
    for size in range(len(FILE)):
        with pytest.raises(FileFormatError, match="cut short"):
            from_bytes(FILE[:size])
    path = tmp_path / "cut.certrom"
    for size in (0, 20, len(FILE) - 1):
        path.write_bytes(FILE[:size])
        with pytest.raises(FileFormatError, match=r"cut\.certrom.*cut short"):
            read_archive(path)


def test_any_flipped_bit_is_noticed():
    for bit in range(8 * len(FILE)):
        damaged = bytearray(FILE)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(FileFormatError, match="damaged"):
            from_bytes(damaged)


BAD_FILES = {
    "another kind": (b"PK\3\4" + bytes(100), "not a certrom model"),
    "plain safetensors": (safetensors.numpy.save({"t": np.ones(2)}), "not a certrom model"),
    "trailing bytes": (FILE + b"\0", "after its last tensor"),
    "huge header": (b"\xf8" + b"\xff" * 7 + FILE[8:], "size limit"),
    "no header": (bytes(8) + FILE[8:], "length of its header"),
    "huge tensor": (forge(entry([2**50], [0, 2**53])), "cut short"),
    "wrapping size": (forge(entry([2**32, 2**32], [0, 0])), "impossible size"),
    "huge and empty": (forge(entry([0, 2**63], [0, 0])), "impossible size"),
    "negative axis": (forge(entry([-1], [0, 8]), bytes(8)), "bad size"),
    "fractional axis": (forge(entry([1.0], [0, 8]), bytes(8)), "bad size"),
    "many axes": (forge(entry([1] * 33, [0, 8]), bytes(8)), "too many axes"),
    "wrong shape": (forge(entry([2], [0, 8]), bytes(8)), "does not match its bytes"),
    "wrapping offsets": (forge(entry([1], [2**64 - 8, 0])), "does not match its bytes"),
    "one offset": (forge(entry([0], [0])), "does not match its bytes"),
    "gap": (forge(entry([1], [4, 12]), bytes(12)), "gap"),
    "overlap": (forge(entry([1], [0, 8]) + entry([1], [0, 8], "u"), bytes(8)), "overlap"),
    "single precision": (forge(entry([2], [0, 8], dtype="F32"), bytes(8)), "F64"),
    "no fields": (forge(',"t":3'), "F64"),
    "no shape": (forge(entry(None, [0, 0])), "lacks"),
    "deep header": (forge(',"t":' + "[" * 10**5 + "]" * 10**5), "nested too deeply"),
    "deep description": (forge(description='{"a":' * 10**5), "nested too deeply"),
    "list description": (forge(description="[]"), "not a JSON object"),
    "null in description": (forge(description="{}\0x"), "not a JSON object"),
    "marked description": (forge(description="\ufeff{}"), "not a JSON object"),
    "number description": (forge(description='{"$float":"inf"}'), "not a JSON object"),
    "no description": (forge(description=None), "no description"),
    "second metadata": (forge(',"__metadata__":1'), "no description"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_malformed_files_are_refused(case):
    data, message = BAD_FILES[case]
    with pytest.raises(FileFormatError, match=message):
        from_bytes(data)


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


def test_the_writer_and_the_reader_have_the_same_limit_on_nesting():
    assert from_bytes(to_bytes(nested(64), {}))[0] == nested(64)
    with pytest.raises(InputError, match="nested"):
        to_bytes(nested(65), {})


@pytest.mark.parametrize(
    ("description", "tensors", "error"),
    [
        ({}, {"t": np.ones(2, complex)}, InputTypeError),
        ({}, {"__metadata__": np.ones(2)}, InputError),
        ({"a": 1j}, {}, InputTypeError),
        ({"a": 10**400}, {}, InputError),
        ({"a": "\ud800"}, {}, InputError),
        ({1: 1}, {}, InputError),
        ({"a": {"$float": "inf"}}, {}, InputError),
    ],
)
def test_what_would_not_come_back_is_not_written(tmp_path, description, tensors, error):
    with pytest.raises(error):
        write_archive(tmp_path / "model", description, tensors)
    assert not list(tmp_path.iterdir())


def test_bad_paths(tmp_path):
    missing = tmp_path / "nö" / "model"
    for use in (read_archive, lambda path: write_archive(path, {}, {})):
        with pytest.raises(FileNotFoundError) as caught:
            use(missing)
        assert caught.value.filename == str(missing)
        with pytest.raises(OSError, match=re.escape(tmp_path.name)):
            use(tmp_path)
        with pytest.raises(InputError, match="null"):
            use("a\0b")
        with pytest.raises(InputTypeError, match="path"):
            use(3)


def test_a_process_killed_while_saving_leaves_the_old_file(tmp_path):
    path = tmp_path / "model"
    path.write_bytes(FILE)
    script = (
        "import os, sys\n"
        "from certrom._model.archive import write_archive\n"
        "os.fsync = lambda descriptor: (print('written', flush=True), input())\n"
        "write_archive(sys.argv[1], {'new': True}, {})"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as child:
        assert child.stdout.readline().strip() == b"written"
        child.kill()
    assert path.read_bytes() == FILE


def test_an_interrupted_write_leaves_no_trace(tmp_path):
    path = tmp_path / "model"
    path.write_bytes(b"old")

    def interrupted():
        with atomic_write(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


@posix
def test_links_and_permissions_are_kept(tmp_path):
    target, link = tmp_path / ("m" * 250), tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_archive(link, DESCRIPTION, TENSORS)
    assert link.is_symlink()
    assert target.read_bytes() == FILE
    assert target.stat().st_mode & 0o777 == 0o600


@posix
def test_a_pipe_is_written_in_place_and_not_loaded(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    with pytest.raises(FileFormatError, match="regular file"):
        read_archive(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_archive(path, DESCRIPTION, TENSORS)
        assert reader.read() == FILE
