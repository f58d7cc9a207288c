"""Read a versioned TOML file that a person typed, or pasted from a page."""

import re
import tomllib
from numbers import Real
from pathlib import Path
from typing import Any

from plantest.data.files import read_text
from plantest.errors import InputError

# Strings and comments come first, so that what they hold is left as it is.
_PASTED = re.compile(
    r'''(?P<kept>"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)'''
    r"|^[ \t]*```\w*[ \t]*$|[^\S\n]|[\u200b\ufeff]",
    re.M,
)
# What a line that TOML refuses may look like, and the cure.
_SLIPS = (
    (r"[“”„‘’]", "Use straight quotes."),  # noqa: RUF001
    (r'"[^"]*\\', "Write a path with forward slashes, or in single quotes."),
    (r"=\s*[-+]?\d+,\d", "Write a decimal point, not a comma."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "A decimal point needs a digit on each side."),
    (r"=\s*(True|TRUE|False|FALSE)\b", "Write true and false in small letters."),
    (
        r"^[^=\"'\[]*([*?]|[^\x00-\x7f]|\w +\w)[^=]*=",
        "A name with a wildcard, a space or an accent needs quotes.",
    ),
    (r"=\s*\[?\s*(?!true\b|false\b)[^\W\d]", "Text needs quotes."),
    (r"^\s*[\w.\"]+\s*:", "Write = after a name, not a colon."),
)


def read_toml(path: str | Path, newest_format: int) -> dict[str, Any]:
    """The contents of a file, less its `format`. A code fence and a web page's odd spaces do no harm."""
    text = _PASTED.sub(lambda found: found["kept"] or " ", read_text(path))
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_slip(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: its brackets are nested too deeply.") from None
    return without_format(content, newest_format, str(path))


def without_format(content: dict[str, Any], newest: int, source: str) -> dict[str, Any]:
    """The other entries, if `format` is absent or one that we read."""
    version = content.get("format", 1)
    if isinstance(version, bool) or not isinstance(version, Real):
        quotes = ", without quotes" if isinstance(version, str) else ""
        raise InputError(
            f"{source}: format must be a number, not {version!r}. Write format = {newest}{quotes}."
        )
    if version not in range(1, newest + 1):
        cure = "Upgrade plantest." if float(version) >= newest + 1 else f"Write format = {newest}."
        raise InputError(
            f"{source} has format {version}; this version of plantest reads up to {newest}. {cure}"
        )
    return {key: value for key, value in content.items() if key != "format"}


def join(entries: dict[str, Any], more: dict[str, Any]) -> None:
    """Add entries under dotted names. TOML does not see that "a.b" and a.b are one name."""
    for name in entries.keys() & more.keys():
        raise InputError(f"{name} is given twice.")
    entries |= more


def _slip(text: str, error: str) -> str:
    """The line that was refused, and the cure if it is a common slip."""
    if not (place := re.search(r"at line (\d+)", error)) and "end of document" not in error:
        return ""
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()[:100]
    cure = next((f" {cure}" for pattern, cure in _SLIPS if re.search(pattern, line)), "")
    return f"{cure} The line is: {line}" if line.isprintable() else f"{cure} The line is {line!r}."
