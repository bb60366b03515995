"""Compiled loops: optimised for this CPU once, cached as object code, and loaded with llvmlite alone.

Every loop is a C function of one argument, an array of 64-bit words that holds its numbers, addresses and sizes.
"""

import ctypes
import logging
import sys
import threading
from array import array
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import llvmlite
from llvmlite import binding

from lumakit.jit import code_cache
from lumakit.jit.inspection import describe_function

log = logging.getLogger(__name__)

# The name of the function that a loop's LLVM source must define.
ENTRY = "entry"
# Functions of the C library that LLVM may call in place of a loop, and that every process has.
LIBRARY_FUNCTIONS = ("memcpy", "memmove", "memset")
# LLVM's highest level, at which it vectorises.
OPTIMISATION_LEVEL = 3

# ctypes releases the interpreter lock while such a function runs.
_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_lock = threading.Lock()


class Loop:
    """Machine code that is loaded at `address`, to be called with its words."""

    def __init__(self, address: int) -> None:
        self.address = address
        self._function = _C_FUNCTION(address)

    def __call__(self, words: Iterable[int]) -> None:
        packed = array("q", words)
        self._function(packed.buffer_info()[0])


@cache
def describe_cpu() -> tuple[str, str, str]:
    """LLVM's names for the platform, the CPU and its features."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # On some platforms, LLVM knows the features only by the CPU's name.
        features = ""
    if "+avx512f" in features:
        # On Intel's CPUs, LLVM would use half of each register. Formulas take a fifth less time with the whole.
        features += ",-prefer-256-bit"
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _create_target_machine() -> binding.TargetMachine:
    triple, cpu, features = describe_cpu()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, OPTIMISATION_LEVEL, jit=True)


@cache
def _engine() -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _create_target_machine())


def _read_digest(file: Path) -> bytes:
    return code_cache.digest(file.read_bytes())


_first_digest = cache(_read_digest)


def _compile(source: str, symbol: str) -> bytes:
    """Object code in which only `ENTRY` is visible, renamed to `symbol`."""
    machine = _create_target_machine()
    module = binding.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.get_function(ENTRY).name = symbol
    for value in (*module.functions, *module.global_variables):
        if value.name != symbol and not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"
    tuning = binding.create_pipeline_tuning_options(OPTIMISATION_LEVEL)
    tuning.slp_vectorization = True  # A short loop of fixed length is unrolled, and only this vectorises it again.
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    # LLVM ends the whole process when it loads code that calls an unknown function.
    called = [function.name for function in module.functions if function.is_declaration]
    if unknown := [name for name in called if not name.startswith("llvm.") and name not in LIBRARY_FUNCTIONS]:
        raise TypeError(f"{symbol} must not allocate or raise, but it calls {', '.join(unknown)}")
    return bytes(machine.emit_object(module))


@cache
def _describe_compiler() -> str:
    return repr((describe_function(_compile), llvmlite.__version__, sys.implementation.cache_tag))


def load_loop(name: str, identity: str, write_source: Callable[[], str], writer_file: Path) -> Loop:
    """Load a loop from the cache, or compile the LLVM source that `write_source` returns.

    That source may depend only on `identity`, and on the module in `writer_file`, which `write_source` imports. The CPU
    is part of the key, so unlike machines can share a cache.
    """
    with _lock:
        key = repr((identity, _first_digest(writer_file), describe_cpu(), _describe_compiler()))
        symbol = f"{name.strip('_<>')}_{code_cache.digest(key.encode()).hex()}"
        engine = _engine()
        if not engine.get_function_address(symbol):
            code = code_cache.read_code(symbol)
            if code is None:
                log.info("compiling kernels; this happens once and takes a few seconds", extra={"hint": True})
                code = _compile(write_source(), symbol)
                # After an upgrade under this process, the writer that was imported may not be the one in the key.
                if _read_digest(writer_file) == _first_digest(writer_file):
                    code_cache.write_code(symbol, code)
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
        return Loop(engine.get_function_address(symbol))
