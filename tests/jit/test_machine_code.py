import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from lumakit.jit import code_cache, machine_code
from lumakit.jit.loops import compiled

STORE_SEVEN = "define void @entry(ptr %words) { %a = load ptr, ptr %words\n store i64 7, ptr %a\n ret void }"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(code_cache, "cache_folder", lambda: tmp_path)
    return tmp_path


def test_a_warm_process_runs_formulas_and_loops_without_numba(tmp_path):
    program = "import sys, lumakit, numpy; lumakit.depth(numpy.eye(40, dtype='f4')); print('numba' in sys.modules)"
    environment = os.environ | {"LUMAKIT_CACHE": str(tmp_path)}
    answers = [subprocess.check_output([sys.executable, "-c", program], env=environment).strip() for _ in range(2)]
    assert answers == [b"True", b"False"]


def test_unlike_cpus_keep_entries_of_their_own(cache, monkeypatch):
    machine_code.load_loop("seven", "one identity", lambda: STORE_SEVEN)
    triple, cpu, _ = machine_code.describe_cpu()
    monkeypatch.setattr(machine_code, "describe_cpu", lambda: (triple, cpu, ""))
    out = np.zeros(1, np.int64)
    machine_code.load_loop("seven", "one identity", lambda: STORE_SEVEN)([machine_code.address_of(out)])
    assert out[0] == 7
    assert [entry.suffix for entry in cache.iterdir()] == [".code", ".code"]


def test_an_entry_with_one_wrong_byte_is_not_used(cache):
    code_cache.write_code("loop", b"some code")
    assert code_cache.read_code("loop") == b"some code"
    (entry,) = cache.iterdir()
    entry.write_bytes(entry.read_bytes().replace(b"some", b"same"))
    assert code_cache.read_code("loop") is None


def test_code_that_calls_an_unknown_function_is_refused_before_it_can_crash(cache):
    source = "declare void @elsewhere()\ndefine void @entry(ptr %words) { call void @elsewhere()\n ret void }"
    with pytest.raises(TypeError, match="calls elsewhere"):
        machine_code.load_loop("caller", source, lambda: source)


def test_the_address_of_a_view_is_numpys():
    view = np.zeros((4, 5), np.float32)[::-1, 2:]
    assert machine_code.address_of(view) == view.ctypes.data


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
    monkeypatch.setattr(code_cache.pwd, "getpwuid", lambda _: SimpleNamespace(pw_name="own"))
    monkeypatch.setattr(code_cache.grp, "getgrgid", lambda _: SimpleNamespace(gr_name=group, gr_mem=members))
    monkeypatch.setenv("LUMAKIT_CACHE", str(tmp_path))
    tmp_path.chmod(mode)
    assert (code_cache.cache_folder.__wrapped__() == tmp_path / "kernels") == is_used
