"""From a file to its bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from ..._errors import InputError
from .._request import Request

SIZE_LIMIT = 250 * 10**6  # bytes, packed or unpacked: in memory a table takes about ten times its size

_BLOCK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"PAR1": "a Parquet file",
}
_PACKINGS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_TABLES = re.compile(r"(?i)(.*/)?[^./][^/]*\.(csv|tsv|tab|txt|dat|prn|xls[xm]?|ods)")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def _check_size(size: int, verb: str = "is") -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"the file is too large: it {verb} over the limit of {SIZE_LIMIT // 10**6} MB; cut out the part you need"
        )


def check_cells(rows: int, width: int) -> None:
    if rows * width > SIZE_LIMIT // 2:
        raise InputError(f"the table is too large: {rows:,} rows of up to {width:,} cells; cut out the part you need")


def _drain(stream: Any, verb: str) -> bytes:
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        blocks.append(block.encode("utf-8", "replace") if isinstance(block, str) else block)
        size += len(block)
        _check_size(size, verb)
    return b"".join(blocks)


def contents(request: Request) -> dict[str, bytes]:
    """The unpacked bytes under the name "", or an archive's tables under theirs. The bytes tell the format."""
    try:
        if request.path is None:
            data = _drain(request.source, "is")
        else:
            _check_size(os.stat(request.path).st_size)
            with open(request.path, "rb") as file:
                data = _drain(file, "is")
    except (OSError, ValueError) as error:  # a closed file, or one opened with another encoding
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
    try:
        for mark, unpack in _PACKINGS.items():
            data = _drain(unpack(io.BytesIO(data)), "unpacks to") if re.match(mark, data) else data
        if workbook_kind(data) != "zip":
            return {"": data}
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = names if len(names) == 1 else list(filter(_TABLES.fullmatch, names))
        if not names:
            raise InputError("the zip archive holds no table; give a text file or a workbook")
        return {name: archive.read(name) for name in names}
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"the file is truncated, damaged or locked with a password ({error})") from None


def workbook_kind(data: bytes) -> str:
    """One of "xlsx", "xls" and "ods"; "zip" for any other archive, and "" for text."""
    if not data.startswith(b"PK\x03\x04"):
        return "xls" * data.startswith(b"\xd0\xcf\x11\xe0")
    try:
        members = {member.filename: member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()}
    except zipfile.BadZipFile as error:
        raise InputError(f"the file is truncated or damaged ({error})") from None
    _check_size(sum(members.values()), "unpacks to")
    return "ods" if "content.xml" in members else "xlsx" if any(x.startswith("xl/") for x in members) else "zip"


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
