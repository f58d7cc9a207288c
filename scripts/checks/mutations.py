"""Break a copy of the code on purpose, one fault at a time, and see that the tests notice each."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[2]
EKF, NETWORK = "tests/estimators/test_ekf.py", "tests/distributed/test_kalman.py"

# The fault, its file, the right text, the wrong text, and the tests to run.
FAULTS = [
    (
        "a sign in the jacket's balance",
        "plantest/units/_cstr.py",
        "/ Vc - Qs /",
        "/ Vc + Qs /",
        "tests/flowsheets",
    ),
    (
        "the feed one tray too high",
        "plantest/units/_column.py",
        "n == feed_tray else",
        "n == feed_tray + 1 else",
        "tests/units",
    ),
    (
        "an input shifted by one row",
        "plantest/data/rows.py",
        "inputs[:-1, None]",
        "inputs[1:, None]",
        EKF,
    ),
    ("an sd taken for a variance", "plantest/estimators/ekf.py", "sensor.sd**2", "sensor.sd", EKF),
    (
        "a transposed transition",
        "plantest/estimators/block.py",
        "spread(P, F, Q)",
        "spread(P, F.T.copy(), Q)",
        EKF,
    ),
    (
        "noise that does not scale with dt",
        "plantest/numerics/stochastic.py",
        "self._noise * math.sqrt(dt / count)\n",
        "self._noise / math.sqrt(count)\n",
        "tests/runs/test_simulate.py",
    ),
    (
        "a sign in the algebraic variables' sensitivity",
        "plantest/numerics/compiled.py",
        "return direct -",
        "return direct +",
        "tests/numerics",
    ),
    (
        "a child's sources left out of the covariance",
        "plantest/distributed/sweeps.py",
        "product(C, C, by_sources, transposed(by_sources), 1.0, True)",
        "pass",
        NETWORK,
    ),
    (
        "means and sds swapped in a file",
        "plantest/data/writing.py",
        "[mean.to_numpy(), sd.to_numpy()]",
        "[sd.to_numpy(), mean.to_numpy()]",
        "tests/cli",
    ),
    (
        "a transposed gain",
        "plantest/numerics/covariance.py",
        "Kt[k, i] * innovation[k]",
        "Kt[i % len(S), k] * innovation[k]",
        EKF,
    ),
    (
        "a late result moved the wrong way",
        "plantest/data/rows.py",
        "logged - sensor.delay",
        "logged + sensor.delay",
        "tests/data/test_rows.py",
    ),
    (
        "no replay after a lost actor",
        "plantest/distributed/remote.py",
        "self._since.append(rows)",
        "pass",
        "tests/distributed/test_ray.py -k survives",
    ),
]


def caught(copy: Path, file: str, right: str, wrong: str, tests: str) -> bool:
    """Whether a test fails with the fault in place."""
    text = (copy / file).read_text()
    if right not in text:
        raise SystemExit(f"{file} no longer holds {right!r}.")
    (copy / file).write_text(text.replace(right, wrong, 1))
    try:
        command = [sys.executable, "-m", "pytest", "-x", "-q", *tests.split()]
        environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.run(command, cwd=copy, env=environment, capture_output=True).returncode == 1
    finally:
        (copy / file).write_text(text)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        copy = Path(folder, "copy")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "out", "*.pyc"))
        missed = 0
        for name, *fault in FAULTS:
            found = caught(copy, *fault)
            missed += not found
            print(f"{'caught' if found else 'MISSED':8}{name}", flush=True)
    sys.exit(missed > 0)
