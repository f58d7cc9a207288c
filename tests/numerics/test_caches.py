"""Caches mend themselves, and a run needs none."""

import importlib.util
import os
import shutil
import subprocess
import sys
from errno import ENOSPC
from pathlib import Path
from types import ModuleType

import casadi as ca
import numpy as np
import pytest

from plantest.numerics import caches, codegen, kernel_cache
from plantest.numerics.jit import kernel

needs_compiler = pytest.mark.skipif(
    sys.platform == "win32" or not shutil.which("cc"), reason="there is no C compiler"
)
DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros after a power cut": lambda content: bytes(len(content)),
    "one bit": lambda content: content[:-200] + bytes([content[-200] ^ 1]) + content[-199:],
}


@pytest.fixture
def use_cache(monkeypatch):
    def forget():
        kernel_cache._folders.cache_clear()
        kernel_cache._writable_folder.cache_clear()

    def use(folder):
        monkeypatch.delenv("CC", raising=False)
        monkeypatch.setenv("PLANTEST_CACHE", str(folder))
        forget()

    yield use
    forget()


def a_kernel_with_a_name_that_is_far_longer_than_any_that_we_would_choose(x):
    return x * x + 1


def kernel_was_cached():
    """Run a kernel as a new process would, and check its answer."""
    compiled = kernel(a_kernel_with_a_name_that_is_far_longer_than_any_that_we_would_choose)
    assert compiled(3.0) == 10.0
    return bool(compiled.stats.cache_hits)


def model_was_compiled(terms=100):
    """Run the geometric series as a model, and check it against its closed form."""
    x, total = ca.SX.sym("x"), ca.SX(1)
    for _ in range(terms):
        total = 1 + x * total
    function = codegen.accelerated([ca.Function("series", [x], [total])])[0][0]
    assert float(function(0.99)) == pytest.approx((1 - 0.99 ** (terms + 1)) / 0.01)
    return function.class_name() == "External"


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_kernel_is_replaced(damage, use_cache, tmp_path):
    use_cache(tmp_path)
    assert not kernel_was_cached()
    for kept in files_in(tmp_path):
        kept.write_bytes(damage(kept.read_bytes()))
    assert not kernel_was_cached()
    assert kernel_was_cached()


@needs_compiler
def test_a_damaged_model_is_replaced(use_cache, tmp_path):
    use_cache(tmp_path / "whole")
    assert model_was_compiled()
    (whole,) = files_in(tmp_path / "whole")
    for number, damage in enumerate(DAMAGE.values()):
        # The damage is done to a copy, as this process has the first one in its memory.
        use_cache(folder := tmp_path / str(number))
        caches.store(folder / "models" / whole.name, damaged := damage(whole.read_bytes()))
        assert model_was_compiled()
        (mended,) = files_in(folder)
        assert mended.read_bytes() != damaged
        assert mended.stat().st_size == whole.stat().st_size


@needs_compiler
@pytest.mark.parametrize("fault", ["off", "not a folder", "full"])
def test_a_run_needs_no_cache(fault, use_cache, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    use_cache({"off": "off", "not a folder": Path(__file__, "cache"), "full": tmp_path}[fault])
    write = Path.write_bytes

    def write_half(path, content):
        if not path.is_relative_to(tmp_path):
            return write(path, content)
        write(path, content[: len(content) // 2])
        raise OSError(ENOSPC, os.strerror(ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert not kernel_was_cached()
    assert not kernel_cache.has_cache()
    assert model_was_compiled()
    assert files_in(tmp_path) == []


def test_a_read_only_cache_is_still_read(use_cache, tmp_path, monkeypatch):
    use_cache(tmp_path)
    kernel_was_cached()

    def refuse(path, content):
        raise PermissionError(path)

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert kernel_was_cached()


@needs_compiler
def test_paths_in_the_cache_are_short(use_cache, tmp_path):
    """Windows allows 260 characters, and a virtual environment in a user's documents takes 120."""
    use_cache(tmp_path)
    kernel_was_cached()
    model_was_compiled()
    lengths = [len(str(path.relative_to(tmp_path))) for path in files_in(tmp_path)]
    assert len(lengths) == 3  # the kernel, its wrapper for Python, and the model
    assert max(lengths) <= 80


@pytest.mark.parametrize("compiler", ["", "no-such-compiler", '"unclosed', f'"{sys.executable}" -c 1/0'])
def test_a_model_runs_without_a_working_compiler(compiler, use_cache, tmp_path, monkeypatch):
    use_cache(tmp_path)
    monkeypatch.setenv("CC", compiler)
    assert not model_was_compiled()


@pytest.mark.skipif(not importlib.util.find_spec("pwd"), reason="this system has no list of accounts")
def test_a_run_needs_no_home_folder(tmp_path):
    program = (
        "import pwd\n"
        "pwd.getpwuid = {}.__getitem__\n"
        "import plantest as pt\n"
        "print(*pt.simulate(pt.flowsheets.recycle(), 0.3, dt=0.1).truth.shape)\n"
    )
    environment = {name: value for name, value in os.environ.items() if name != "HOME" and "XDG" not in name}
    environment["PYTHONPATH"] = str(kernel_cache.PACKAGE.parent)
    run = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True)
    assert run.stderr == b""
    assert np.greater_equal([int(size) for size in run.stdout.split()], [3, 85]).all()
    assert list(tmp_path.iterdir()) == []


PROGRAM = """
from typing import NamedTuple
from plantest.numerics.jit import kernel
FACTOR, UNUSED = 2.0, 1.0
class Pair(NamedTuple):
    a: float
    b: float
@kernel
def inner(x):
    return FACTOR * x + 1.0
@kernel
def outer(pair):
    return inner(pair.a)
"""


@pytest.mark.parametrize(
    ("old", "new", "answer"),
    [("2.0, 1.0", "3.0, 1.0", 16), ("x + 1.0", "x + 2.0", 12), ("a: float\n    b", "b: float\n    a", 15)],
    ids=["a callee's constant", "a callee's code", "the order of a tuple's fields"],
)
def test_an_edit_recompiles_only_what_it_reaches(old, new, answer, use_cache, tmp_path, monkeypatch):
    def run(program):
        monkeypatch.setitem(sys.modules, "edited", module := ModuleType("edited"))
        exec(program, vars(module))
        return module.outer(module.Pair(5.0, 7.0)), bool(module.outer.stats.cache_hits)

    use_cache(tmp_path)
    assert run(PROGRAM) == (11, False)
    assert run("\n" + PROGRAM.replace("2.0, 1.0", "2.0, 9.0")) == (11, True)
    assert run(PROGRAM.replace(old, new)) == (answer, False)


def test_the_kernels_used_longest_ago_make_room(use_cache, tmp_path, monkeypatch):
    use_cache(tmp_path)
    monkeypatch.setattr(kernel_cache, "MOST_BYTES", 1_500_000)
    for age, version in enumerate(["newer", "older"], start=1):
        caches.store(path := tmp_path / f"kernels-{version}" / "stale.nbc", bytes(1_000_000))
        os.utime(path, (1e9 / age, 1e9 / age))
    assert not kernel_was_cached()
    assert kernel_was_cached()
    assert [path.parent.name for path in tmp_path.rglob("stale.nbc")] == ["kernels-newer"]
    assert not (tmp_path / "kernels-older").exists()
