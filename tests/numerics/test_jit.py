"""Kernels that call each other by symbol work from any state of the cache, and compiling shows its progress."""

import gc
import io
import os
import subprocess
import sys

import pytest

from plantest.numerics import compile_progress, jit, kernel_cache, linking

PROGRAM = """
import numpy as np
from plantest.numerics import linking
from plantest.numerics.jit import kernel
linking.MOST_INLINED = 0

@kernel
def squares(count):
    if count < 0:
        raise ValueError("negative")
    result = np.empty(count)
    for i in range(count):
        result[i] = i * i
    return result

@kernel
def last(count):
    return squares(count)[-1] + squares(3)[-1]

print(last(5), squares(3).tolist(), len(squares.signatures))
try:
    last(-1)
except ValueError as error:
    print(error, len(last.stats.cache_hits), len(squares.stats.cache_hits))
"""


@pytest.fixture
def no_cache(monkeypatch):
    monkeypatch.setattr(kernel_cache, "_folders", list)
    monkeypatch.setattr(kernel_cache, "_writable_folder", lambda: None)


def test_a_cached_caller_finds_a_callee_that_is_compiled_again(tmp_path):
    def run():
        folders = {"PLANTEST_CACHE": str(tmp_path), "PYTHONPATH": str(kernel_cache.PACKAGE.parent)}
        ended = subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | folders, capture_output=True)
        assert ended.stderr == b""
        return ended.stdout.decode().splitlines()

    assert run() == ["20.0 [0.0, 1.0, 4.0] 1", "negative 0 0"]
    for path in tmp_path.rglob("*.squares-*"):
        path.unlink()
    assert run() == ["20.0 [0.0, 1.0, 4.0] 1", "negative 1 0"]


@pytest.mark.parametrize("linked", [True, False])
def test_a_large_callee_is_copied_only_by_plain_numba(linked, no_cache, monkeypatch):
    monkeypatch.setattr(linking, "MOST_INLINED", 0)
    monkeypatch.setattr(jit, "Kernel", linking.Kernel if linked else None)
    inner = jit.kernel(lambda x: x * x)
    outer = jit.kernel(lambda x: inner(x) + 1)
    assert outer(3.0) == 10
    assert ("fmul" in outer.inspect_llvm(outer.signatures[0])) != linked


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("stream", [Terminal, Notebook, io.StringIO, type(None)])
def test_progress_shows_where_someone_watches(stream, no_cache, monkeypatch):
    monkeypatch.setattr(sys, "stderr", shown := stream())
    monkeypatch.setattr(compile_progress, "DELAY", 0)
    thresholds = gc.get_threshold()
    assert jit.kernel(lambda x: x + 1)(1) == 2
    text = shown.getvalue() if shown else ""
    assert "Compiling kernels, in every run" in text if stream in (Terminal, Notebook) else text == ""
    assert gc.get_threshold() == thresholds
