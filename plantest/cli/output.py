"""A command's --out folder, in which it replaces its own earlier results and touches nothing else."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from plantest.data.files import misnamed, require_replaceable
from plantest.data.writing import write_json
from plantest.errors import InputError

LEDGER = ".plantest.json"  # which command wrote which file
RESULT_FILES = ("summary.json", "estimates.csv", "innovations.csv", "levels.csv")


class Output:
    """Checks at once, before any work, that the files `names` can be written and are none of the `inputs`."""

    def __init__(self, folder: Path, command: str, names: Iterable[str], inputs: Sequence[Path] = ()) -> None:
        self.folder, self._command, self._names, self._inputs = folder, command, list(names), inputs
        if cause := misnamed(folder):
            raise InputError(f"--out {folder}: {cause}.")
        # On Windows not even the drive need exist.
        nearest = next(filter(os.path.exists, (folder, *folder.absolute().parents)), Path(folder.anchor))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"--out {folder}: {nearest} is not a folder that can be written to.")
        for name in self._names:
            if self._is_input(folder / name):
                raise InputError(
                    f"{folder / name} is an input, and would be overwritten. Choose another --out."
                )
            require_replaceable(folder / name)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Write the results in this block. Earlier ones that it does not replace are then removed.

        An earlier summary.json goes first, so that a mix of old and new files cannot look whole.
        """
        ledger = self._ledger()
        earlier = [name for name, command in ledger.items() if command == self._command]
        for name in earlier:
            if Path(name).name == "summary.json":
                self._remove(name)
        before = {name: self._stamp(name) for name in [*earlier, *self._names]}
        yield self.folder
        for name, stamp in before.items():
            if self._stamp(name) != stamp:
                ledger[name] = self._command
            elif name in earlier:
                self._remove(name)
                del ledger[name]
        write_json(ledger, self.folder / LEDGER)

    def whereabouts(self, report: bool) -> str:
        """A command's last line."""
        return (
            f"The report is {(self.folder / 'report.html').resolve()}"
            if report
            else f"The results are in {self.folder}."
        )

    def _ledger(self) -> dict[str, str]:
        with suppress(OSError, ValueError, AttributeError):
            entries = json.loads((self.folder / LEDGER).read_text(encoding="utf-8")).items()
            root = self.folder.resolve()
            return {
                name: command
                for name, command in entries
                if (root / name).parent.resolve().is_relative_to(root)
            }
        return {}

    def _stamp(self, name: str) -> tuple[int, int] | None:
        with suppress(OSError):
            status = (self.folder / name).stat()
            return status.st_ino, status.st_mtime_ns
        return None

    def _remove(self, name: str) -> None:
        path = self.folder / name
        if not self._is_input(path):
            with suppress(OSError):
                path.unlink(missing_ok=True)
                if path.parent != self.folder:
                    path.parent.rmdir()

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(given.exists() and path.samefile(given) for given in self._inputs)
