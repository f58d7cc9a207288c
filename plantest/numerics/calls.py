"""Call CasADi functions from kernels, through CasADi's C interface and with no Python in between.

That interface keeps one list of functions for the process, and a handle has one work space. Threads can share both
only because neither a kernel nor a call into the library lets go of the GIL.
"""

import ctypes
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from plantest.arrays import Array, Indices
from plantest.errors import InputError, RunError
from plantest.numerics.jit import borrowing
from plantest.threads import Lock

# A handle is one integer array: this header, then the argument and result pointers, then the work space.
ADDRESS, NUMBER, MEMORY, RESULTS, INTEGER_WORK, REAL_WORK, ARGUMENTS = range(7)
WORD = 8

_loading = Lock()
_evaluate: Any = types.ExternalFunction(
    "casadi_c_eval_id", types.int32(types.int32, types.intp, types.intp, types.intp, types.intp, types.int32)
)


def handle_of(function: ca.Function, address: int = 0) -> Indices:
    """Load a function of one dense vector, with one dense result, for `call`. Its machine code may be at `address`."""
    sizes = [ARGUMENTS, function.sz_arg(), function.sz_res(), function.sz_iw(), function.sz_w()]
    _, results, integer_work, real_work, end = np.cumsum(sizes)
    handle = np.zeros(end + 1, dtype=np.int64)
    handle[:ARGUMENTS] = (
        address,
        *((0, 0) if address else _pushed(function)),
        results,
        integer_work,
        real_work,
    )
    return handle


def _pushed(function: ca.Function) -> tuple[int, int]:
    """The function's number in CasADi's C interface, and that of its memory."""
    library = _library()
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder, "function.casadi")
            function.save(str(path))
            with _loading:
                failed, number = library.casadi_c_push_file(bytes(path)), library.casadi_c_n_loaded() - 1
    except OSError as error:
        raise RunError(
            f"The model needs a temporary file, and none can be written: {error.strerror}."
        ) from None
    if failed:
        raise _refusal(function, path)
    return number, library.casadi_c_checkout_id(number)


@intrinsic
def _run(typing: Any, address: Any, pointers: Any) -> Any:
    """Call CasADi's generated code: f(arguments, results, integer work, real work, memory)."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, given: Any) -> Any:
        code = ir.IntType(32)
        kind = ir.FunctionType(code, [cgutils.intp_t] * 4 + [code])
        arguments = [*cgutils.unpack_tuple(builder, given[1]), code(0)]
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), arguments)

    return types.int32(types.intp, types.UniTuple(types.intp, 4)), generate


@borrowing
def call(handle: Indices, point: Array, result: Array) -> None:
    """Evaluate a loaded function at `point`, into `result`."""
    base = np.intp(handle.ctypes.data)
    handle[ARGUMENTS] = point.ctypes.data
    handle[handle[RESULTS]] = result.ctypes.data
    pointers = (
        base + WORD * ARGUMENTS,
        base + WORD * handle[RESULTS],
        base + WORD * handle[INTEGER_WORK],
        base + WORD * handle[REAL_WORK],
    )
    if handle[ADDRESS]:
        failed: int = _run(handle[ADDRESS], pointers)  # type: ignore[call-arg]
    else:
        failed = _evaluate(handle[NUMBER], *pointers, handle[MEMORY])
    if failed:
        for i in range(len(result)):
            result[i] = np.nan


def _refusal(function: ca.Function, path: Path) -> Exception:
    """Why a function did not load. If it loads from memory, then the file was at fault."""
    try:
        ca.Function.deserialize(function.serialize())
    except RuntimeError as error:
        cause = str(error).strip().splitlines()[-1]
        return InputError(f"The model calls a function that CasADi cannot store and load again: {cause}")
    return RunError(f"The model could not be written whole to {path}. Is that disk full?")


@cache
def _library() -> ctypes.PyDLL:
    folder = Path(ca.__file__).parent
    path = next(p for suffix in ("so", "dylib", "dll") if (p := folder / f"libcasadi.{suffix}").exists())
    return ctypes.PyDLL(str(path))


llvmlite.binding.add_symbol(
    "casadi_c_eval_id", ctypes.cast(_library().casadi_c_eval_id, ctypes.c_void_p).value
)
