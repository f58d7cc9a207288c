"""Turn a model's functions into machine code with the C compiler, if there is one and it pays."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import casadi as ca

from plantest.numerics import caches

# Below this range a call costs more than its arithmetic; above it the compiler takes minutes.
WORTHWHILE_INSTRUCTIONS = range(100, 60_000)
# Without fused multiply-adds the results equal those of CasADi's interpreter, so a node of a cluster that
# has no compiler gives the same estimates. Higher levels compile slower and run no faster on this code.
FLAGS = ("-O1", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")
SUFFIXES = {"win32": ".dll", "darwin": ".dylib"}


def accelerated(functions: Sequence[ca.Function]) -> list[tuple[ca.Function, int]]:
    """The functions compiled, or as they are if that does not pay or does not work.

    Each comes with the address of its machine code, or zero if it must be called through CasADi.
    """
    plain = [(function, 0) for function in functions]
    size = sum(function.n_instructions() for function in functions)
    try:
        if size not in WORTHWHILE_INSTRUCTIONS or not (compiler := _compiler()):
            return plain
        generator = ca.CodeGenerator("model.c")
        for function in functions:
            generator.add(function)
        library = _library(generator.dump(), compiler)
        code = ctypes.CDLL(str(library))
        return [(ca.external(f.name(), str(library)), _address(code, f)) for f in functions]
    except (OSError, RuntimeError, ValueError, subprocess.SubprocessError):
        return plain


def _address(code: ctypes.CDLL, function: ca.Function) -> int:
    """A function that calls others, such as a table, may have a memory that only CasADi sets up."""
    return 0 if function.find_functions() else ctypes.cast(code[function.name()], ctypes.c_void_p).value or 0


def _compiler() -> list[str]:
    """The words that start the C compiler, or none if there is no compiler."""
    # A compiler on the PATH of Windows may be Cygwin's, whose libraries a native Python cannot safely load.
    usual = () if sys.platform == "win32" else ("cc", "gcc", "clang")
    given = os.environ.get("CC", next(filter(shutil.which, usual), ""))
    if shutil.which(given):  # a path may hold spaces
        words = [given]
    elif sys.platform == "win32":  # where a backslash is no escape
        words = [word.strip('"') for word in shlex.split(given, posix=False)]
    else:
        words = shlex.split(given)
    if not words or not (path := shutil.which(words[0])):
        return []
    # Without its developer tools, macOS has stand-ins here that open a window and offer to install them.
    if sys.platform == "darwin" and path.startswith("/usr/bin/"):
        return [] if subprocess.run(["xcode-select", "-p"], capture_output=True).returncode else words
    return words


def _library(source: str, compiler: list[str]) -> Path:
    """The compiled source. Its name ends in its own checksum, since loading a damaged one kills the process."""
    suffix = SUFFIXES.get(sys.platform, ".so")
    key = _digest("\n".join([source, sys.platform, platform.machine(), *compiler, *FLAGS]).encode())
    folders = [root / "models" for root in caches.roots()]
    for folder in folders:
        for library in folder.glob(f"{key}-*{suffix}") if os.access(folder, os.R_OK) else ():
            with suppress(OSError):
                if library.stem == f"{key}-{_digest(library.read_bytes())}":
                    return library
            caches.discard(library)
    content = _build(source, compiler, f"model{suffix}")
    name = f"{key}-{_digest(content)}{suffix}"
    if kept := next((folder for folder in folders if caches.store(folder / name, content)), None):
        return kept / name
    caches.store(caches.scratch() / name, content)
    return caches.scratch() / name


def _build(source: str, compiler: list[str], name: str) -> bytes:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "model.c").write_bytes(source.encode())
        command = [*compiler, *FLAGS, "model.c", "-o", name, "-lm"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)
        return Path(folder, name).read_bytes()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
