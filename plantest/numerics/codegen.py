"""Turn a model's functions into machine code with the C compiler, if there is one and it pays."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import casadi as ca
from platformdirs import user_cache_path

# Below this range a call costs more than its arithmetic; above it the compiler takes minutes.
WORTHWHILE_INSTRUCTIONS = range(200, 60_000)
# Without fused multiply-adds the results equal those of CasADi's interpreter, so a node of a cluster that
# has no compiler gives the same estimates. Higher levels compile slower and run no faster on this code.
FLAGS = ("-O1", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")


def accelerated(functions: Sequence[ca.Function]) -> list[ca.Function]:
    """The functions compiled, or as they are if that does not pay or does not work."""
    compiler = shlex.split(os.environ.get("CC", "cc"))
    size = sum(function.n_instructions() for function in functions)
    if size not in WORTHWHILE_INSTRUCTIONS or not compiler or not shutil.which(compiler[0]):
        return list(functions)
    generator = ca.CodeGenerator("model.c")
    for function in functions:
        generator.add(function)
    try:
        library = _build(generator.dump(), compiler)
        return [ca.external(function.name(), str(library)) for function in functions]
    except (OSError, RuntimeError, subprocess.SubprocessError):
        return list(functions)


def _build(source: str, compiler: list[str]) -> Path:
    key = hashlib.sha256("\n".join([source, platform.machine(), *compiler, *FLAGS]).encode()).hexdigest()
    library = user_cache_path("plantest") / "models" / f"{key[:32]}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            Path(folder, "model.c").write_text(source)
            command = [*compiler, *FLAGS, "model.c", "-o", "model.so", "-lm"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)
            Path(folder, "model.so").replace(library)
    return library
