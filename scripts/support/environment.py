"""Make .venv in the checkout, or bring it up to date, for the other scripts. Usage: environment.py [EXTRA]."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if sys.platform == "win32" else "bin")
PYTHON = PROGRAMS / ("python.exe" if sys.platform == "win32" else "python")


def prepare(extra=""):
    """Install plantest with an extra, unless that was done since pyproject.toml last changed."""
    if not (PYTHON.exists() and PYTHON.with_name("pip" + PYTHON.suffix).exists()):
        _call(_recent_python(), "-m", "venv", VENV)
    stamp, project = VENV / f"installed-{extra or 'plain'}", (ROOT / "pyproject.toml").read_bytes()
    if not stamp.exists() or stamp.read_bytes() != project:
        print("Installing plantest into .venv; this takes a minute or two.", file=sys.stderr, flush=True)
        target = f"{ROOT}[{extra}]" if extra else ROOT
        _call(PYTHON, "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", target)
        stamp.write_bytes(project)
    os.environ["PATH"] = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", os.defpath)])


def run(*arguments):
    """Run the environment's Python, and go on if it succeeds."""
    _call(PYTHON, *arguments)


def hand_over(*arguments):
    """Run the environment's Python in place of this one, with this script's own arguments at the end."""
    command = [str(PYTHON), *arguments, *sys.argv[1:]]
    if sys.platform != "win32":  # there, exec returns to the prompt at once and splits arguments at spaces
        os.execv(command[0], command)
    _call(*command)


def hand_over_to_module(name):
    """Hand over to a module of the checkout, which can then import scripts/ and tests/."""
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    hand_over("-m", name)


def _call(*command):
    try:
        status = subprocess.call([str(word) for word in command])
    except KeyboardInterrupt:
        status = 130
    if status:
        sys.exit(status)


def _recent_python():
    check = "import sys; sys.exit(sys.version_info < (3, 11))"
    for name in filter(None, [os.environ.get("PYTHON"), sys.executable, "python3.11", "python3", "python"]):
        path = shutil.which(name)
        if path and not subprocess.run([path, "-c", check], capture_output=True).returncode:
            return path
    sys.exit("plantest needs Python 3.11 or later. Put it on the PATH, or name it in PYTHON.")


if __name__ == "__main__":
    prepare(*sys.argv[1:])
