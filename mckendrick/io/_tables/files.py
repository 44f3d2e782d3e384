"""From a path to its bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib

from ..._errors import InputError

SIZE_LIMIT = 250 * 10**6  # bytes, packed or unpacked: in memory a table takes about ten times its size

_BLOCK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"PAR1": "a Parquet file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def _check_size(size: int, verb: str = "is") -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"the file is too large: it {verb} over the limit of {SIZE_LIMIT // 10**6} MB; cut out the part you need"
        )


def _drain(stream: io.BufferedIOBase, verb: str) -> bytes:
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        blocks.append(block)
        size += len(block)
        _check_size(size, verb)
    return b"".join(blocks)


def contents(path: str) -> bytes:
    """The file's bytes, unpacked unless it is a workbook. The format is told by the bytes, not by the name."""
    try:
        _check_size(os.stat(path).st_size)
        with open(path, "rb") as file:
            data = _drain(file, "is")
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _drain(gzip.GzipFile(fileobj=io.BytesIO(data)), "unpacks to")
        if is_workbook(data):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_size(sum(member.file_size for member in archive.infolist()), "unpacks to")
                if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
                    raise InputError("the file is a zip archive but no .xlsx workbook; unpack it, or save it as CSV")
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"the file is truncated or damaged ({error})") from None
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, with Unix line ends, and the name of its code page if that had to be guessed."""
    for mark, what in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"the file is binary: it is {what}; save the table as CSV or .xlsx")
    known = encoding or _marked(data)
    guess = None
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}; give the name of one, such as 'cp1250'") from None
    except UnicodeDecodeError as error:
        if known:
            raise InputError(f"the file is truncated, binary or not in {known}: {error.reason}") from None
        _check_text(data[:8192].decode("latin-1"))
        text, guess = _legacy(data, error.start)
    _check_text(text[:8192])
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\0", "").lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError("the file is empty")
    if re.match(r"\s*(<!doctype|<html|<\?xml|\{\s*\"|\[\s*\{)", text[:200], re.I):
        raise InputError("the file is a web page, XML or JSON, not a table; save the table as CSV or .xlsx")
    return text, guess


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > max(min(len(data), 2000) / 4, 10 * min(even, odd)):  # digits in UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _check_text(start: str) -> None:
    if len(_CONTROL.findall(start)) > max(2, len(start) / 20):
        raise InputError("the file is binary, not a table of text; save the table as CSV or .xlsx")


def _legacy(data: bytes, fault: int) -> tuple[str, str]:
    """Shift-JIS if that gives Japanese words, and Windows-1252 if that gives European ones."""
    try:
        text = data.decode("cp932")
        # An accent and the letter after it can spell one kanji, but hardly a word of them or a kanji after a digit.
        japanese = re.search(r"[\u3040-\u30ff\u4e00-\u9fff]{2}|(?<![A-Za-z])[歳才年男女計～]", text)
        if japanese and len(re.findall(r"[\uff61-\uff9f]", text)) < len(re.findall(r"[\u3040-\u9fff～]", text)):
            return text, "Shift-JIS"
    except UnicodeDecodeError:
        pass
    mixed = re.search(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]", data) or data.startswith(codecs.BOM_UTF8)
    if not mixed and not re.search(rb"[\xa1-\xff]{4}", data):
        try:
            return data.decode("cp1252"), "Windows-1252"
        except UnicodeDecodeError:
            pass
    line = data.count(b"\n", 0, fault) + 1
    raise InputError(
        f"the encoding is not UTF-8, UTF-16, Windows-1252 or Shift-JIS (byte {data[fault]:#x} in line {line}); "
        "save the file as UTF-8, or name its encoding with encoding= (--encoding)"
    )
