"""Bytes in any encoding, with any line end, turned into UTF-8 whose lines end in LF or CR LF."""

import codecs
import re

import numpy as np

from plantest.data.reader.context import Context
from plantest.data.reader.conventions import FOREIGN_MARKS
from plantest.data.reader.grid import places_of

_SAMPLE = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_ADVICE = "Export the data as CSV, xlsx or Parquet."


def decode(raw: bytearray, context: Context) -> bytearray:
    """The text of a file. Raises `InputError` if it is empty or binary."""
    for mark, kind in FOREIGN_MARKS.items():
        if raw.startswith(mark):
            raise context.error(f"this is {kind}, not a table of text. {_ADVICE}")
    if encoding := context.options.encoding or _wide_encoding(raw):
        raw = _transcoded(raw, encoding, context)
    sample = raw[:_SAMPLE].rstrip(b"\0") or raw[:_SAMPLE]  # A crash can leave zeros after good text.
    padding = sample.count(0)
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", sample))
    if controls > 0.01 * len(sample) or padding > 0.4 * len(sample):
        raise context.error(f"this is a binary file, not text. {_ADVICE}")
    if not raw.isascii():
        raw = _utf8(raw, context)
    if (
        b"\r" in raw
        and (np.frombuffer(raw, np.uint8).take(places_of(b"\r", raw) + 1, mode="clip") != 10).any()
    ):
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in raw or raw.endswith(b"\x1a"):
        raw = raw.rstrip(b"\0\x1a").replace(b"\0", b" ")
    if not raw or raw.isspace():
        raise context.error("the file is empty.")
    return raw


def _wide_encoding(raw: bytearray) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by a zero in every second byte."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = (raw[start:2000:2].count(0) / max(len(raw[start:2000:2]), 1) for start in (0, 1))
    if abs(even - odd) > 0.6:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcoded(raw: bytearray, encoding: str, context: Context) -> bytearray:
    try:
        # The incremental decoder holds back a last character that is cut in two.
        return bytearray(codecs.getincrementaldecoder(encoding)().decode(raw), "utf-8")
    except UnicodeError:
        raise context.error(
            f"this is a binary file, or text that is not in {encoding}. Name its encoding with --encoding."
        ) from None


def _utf8(raw: bytearray, context: Context) -> bytearray:
    """Transcode the blocks of lines that need it, which in a large file are mostly the first alone."""
    blocks: list[bytes | memoryview] = []
    start, encoding = 0, ""
    while start < len(raw):
        end = raw.find(b"\n", start + 16 * _SAMPLE) + 1 or len(raw)
        block = raw[start:end]
        if block.isascii():
            blocks.append(memoryview(raw)[start:end])
        else:
            try:
                text = block.decode()
            except UnicodeDecodeError:
                encoding = encoding or _code_page(block)
                text = _in_code_page(block, encoding)
            blocks.append(text.encode().replace(codecs.BOM_UTF8, b""))
        start = end
    if encoding:
        context.note(
            f"The text is not UTF-8, and is read as {encoding}. If names look wrong, use --encoding."
        )
    return bytearray().join(blocks)


def _in_code_page(block: bytearray, encoding: str) -> str:
    if encoding != "cp1252" or block.decode(errors="ignore").isascii():
        return block.decode(encoding, "replace")
    # Whatever is valid UTF-8 stays so: files that were edited on two systems hold both.
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode(encoding, "replace"),
        block.decode(errors="surrogateescape"),
    )


def _code_page(raw: bytearray) -> str:
    """Western text has accents among plain letters; other scripts have whole words of high bytes."""
    lines = b"\n".join(line for line in raw.splitlines() if not line.isascii())[:_SAMPLE]
    runs = re.findall(rb"(?:[\x80-\xff][\x40-\x7e]?){4,}", lines)
    if not any(len(run.decode(errors="ignore").encode()) < len(run) - 1 for run in runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", lines))
    best = from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1251"
