import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from lumakit.jit import code_cache, machine_code
from lumakit.jit.inspection import describe_function
from lumakit.jit.loops import compiled

STORE_SEVEN = "define void @entry(ptr %words) { %a = load ptr, ptr %words\n store i64 7, ptr %a\n ret void }"
WRITER = Path(__file__)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(code_cache, "cache_folder", lambda: tmp_path)
    return tmp_path


def test_a_warm_process_runs_formulas_and_loops_without_numba(tmp_path):
    program = "import sys, lumakit, numpy; lumakit.depth(numpy.eye(40, dtype='f4')); print('numba' in sys.modules)"
    environment = os.environ | {"LUMAKIT_CACHE": str(tmp_path)}
    answers = [subprocess.check_output([sys.executable, "-c", program], env=environment).strip() for _ in range(2)]
    assert answers == [b"True", b"False"]


@pytest.mark.parametrize("change", ["identity", "writer", "cpu", "llvmlite", "optimisation"])
def test_whatever_can_change_the_code_gives_an_entry_of_its_own(change, cache, monkeypatch):
    monkeypatch.setattr(machine_code, "_describe_compiler", machine_code._describe_compiler.__wrapped__)
    identity, writer = f"before a change of {change}", WRITER
    machine_code.load_loop("seven", identity, lambda: STORE_SEVEN, writer)
    triple, cpu, features = machine_code.describe_cpu()
    match change:
        case "identity":
            identity = "another"
        case "writer":
            writer = Path(machine_code.__file__)
        case "cpu":
            other_cpu = mock.Mock(return_value=(triple, cpu, features + ","), __name__="describe_cpu")
            monkeypatch.setattr(machine_code, "describe_cpu", other_cpu)
        case "llvmlite":
            monkeypatch.setattr(machine_code.llvmlite, "__version__", "another")
        case "optimisation":
            monkeypatch.setattr(machine_code, "OPTIMISATION_LEVEL", 2)
    out = np.zeros(1, np.int64)
    machine_code.load_loop("seven", identity, lambda: STORE_SEVEN, writer)([out.ctypes.data])
    assert out[0] == 7
    assert len(list(cache.glob("*.code"))) == 2


def test_nothing_is_stored_once_the_writer_was_upgraded_under_this_process(cache):
    writer = cache / "writer.py"
    for version in ("old", "new"):
        writer.write_text(version)
        machine_code.load_loop(version, "upgrade", lambda: STORE_SEVEN, writer)
    assert [entry.name.split("_")[0] for entry in cache.glob("*.code")] == ["old"]


LOOP = """
import math, numpy as np
GAIN, TABLE, PAIR = 2, np.arange(2000), (3, 4)
def helper(x, offset=5): return x + offset + 6
def fill(values): values[0] = helper(GAIN) * TABLE[1000] + PAIR[0] + math.pi + sum([GAIN * 7 for _ in PAIR])
"""


def define_loop(source):
    exec(source, names := {})
    return names["fill"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2,", "= 9,"),
        ("np.arange(2000)", "np.arange(2000) + (np.arange(2000) == 1000)"),
        ("(3, 4)", "(9, 4)"),
        ("=5", "=9"),
        ("+ 6", "+ 9"),
        ("+ 6", "- 6"),
        ("* 7", "* 9"),
        ("math.pi", "math.e"),
    ],
)
def test_a_loop_is_known_by_its_loaded_code_with_its_helpers_and_constants(old, new):
    first, again, changed = (describe_function(define_loop(text)) for text in (LOOP, LOOP, LOOP.replace(old, new)))
    assert first == again != changed


def test_two_versions_of_a_loop_with_one_name_each_run_their_own_code(cache):
    values = np.zeros(2)
    for index in range(2):
        compiled(define_loop(f"def fill(values): values[{index}] = {index + 1}"))(values)
    assert values.tolist() == [1, 2]


def test_an_entry_with_one_wrong_byte_is_not_used(cache):
    code_cache.write_code("loop", b"some code")
    assert code_cache.read_code("loop") == b"some code"
    (entry,) = cache.iterdir()
    entry.write_bytes(entry.read_bytes().replace(b"some", b"same"))
    assert code_cache.read_code("loop") is None


def test_code_that_calls_an_unknown_function_is_refused_before_it_can_crash(cache):
    source = "declare void @elsewhere()\ndefine void @entry(ptr %words) { call void @elsewhere()\n ret void }"
    with pytest.raises(TypeError, match="calls elsewhere"):
        machine_code.load_loop("caller", source, lambda: source, WRITER)


@compiled
def scale_row(row, factor, values):
    for column in range(values.shape[1]):
        values[row, column] *= factor


def test_a_loop_gets_its_numbers_and_arrays():
    values = np.ones((2, 3), np.float32)
    scale_row(1, -2.5, values)
    assert values.tolist() == [[1, 1, 1], [-2.5, -2.5, -2.5]]
    with pytest.raises(TypeError, match="contiguous"):
        scale_row(1, 2.0, values.T)


def test_a_loop_takes_its_arguments_by_name_too():
    values = np.ones((2, 1), np.float32)
    scale_row(0, values=values, factor=3.0)
    assert values.tolist() == [[3], [1]]


def square(x):
    return x * x


def fourth_power(x):
    return square(square(x))


@compiled
def raise_first(values):
    values[0] = fourth_power(values[0])


def test_a_loop_may_call_plain_functions():
    values = np.float32([3])
    raise_first(values)
    assert values[0] == 81


@pytest.mark.parametrize(
    ("mode", "group", "members", "is_used"),
    [
        (0o755, "staff", [], True),
        (0o775, "own", [], True),
        (0o775, "own", ["guest"], False),
        (0o775, "staff", [], False),
        (0o757, "own", [], False),
    ],
)
def test_code_is_not_loaded_from_where_others_can_write(mode, group, members, is_used, tmp_path, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("pwd"), "getpwuid", lambda _: SimpleNamespace(pw_name="own"))
    monkeypatch.setattr(
        pytest.importorskip("grp"), "getgrgid", lambda _: SimpleNamespace(gr_name=group, gr_mem=members)
    )
    monkeypatch.setenv("LUMAKIT_CACHE", str(tmp_path))
    tmp_path.chmod(mode)
    assert (code_cache.cache_folder.__wrapped__() == tmp_path / "kernels") == is_used
