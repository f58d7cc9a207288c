"""Print to a console, pipe or file in any code page."""

import codecs
import errno
import io
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress

SPELLING = "plantest-spelling"
SIGNS = {
    "°": "deg",
    "\N{MASCULINE ORDINAL INDICATOR}": "deg",
    "\N{GREEK SMALL LETTER MU}": "u",
    "±": "+/-",
    "·": "*",
    "\N{MULTIPLICATION SIGN}": "x",
    "√": "sqrt ",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{FRACTION SLASH}": "/",
}


@contextmanager
def any_code_page() -> Iterator[None]:
    """In this block, what standard output and error cannot encode is spelt in ASCII."""
    codecs.register_error(SPELLING, _spell)
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:  # as under pythonw, which has no console
                stack.enter_context(redirect(io.StringIO()))
            elif isinstance(stream, io.TextIOWrapper):
                stack.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, SPELLING)
        yield


def is_closed_pipe(error: OSError) -> bool:
    """Whether the program that read our output has ended. Windows reports that as an invalid argument."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or on_windows


def _set_errors(stream: io.TextIOWrapper, errors: str | None) -> None:
    with suppress(OSError, ValueError):  # its reader has gone, or it was closed
        stream.reconfigure(errors=errors)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    """As in degC, um, m^3 and DeltaP. Any other becomes an escape, so that two names never print alike."""
    if character in SIGNS:
        return SIGNS[character]
    plain = unicodedata.normalize("NFKC", character)
    plain = "".join(SIGNS.get(part) or _greek(part) or part for part in plain)
    if not plain.isascii():
        return character.encode("ascii", "backslashreplace").decode()
    kind = unicodedata.decomposition(character).partition(" ")[0]
    return {"<super>": f"^{plain}", "<fraction>": f" {plain}"}.get(kind, plain)


def _greek(character: str) -> str | None:
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", name]:
            return name.title() if size == "CAPITAL" else name.lower()
    return None
