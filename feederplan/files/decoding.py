"""The one place where bytes become text."""

import codecs
import re

from feederplan.errors import Finding, input_error

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(
    data: bytes, file: str, encoding: str | None = None, key: str | None = None
) -> tuple[str, list[Finding]]:
    """Text with `\\n` for line ends and no byte-order mark.

    `key` is the table of the study whose `encoding` would settle an unknown code page.
    """
    named = _unicode_form(data) or encoding
    findings = []
    try:
        text = data.decode(named or "utf-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if named not in (None, "utf-8"):
            raise input_error(f"is not valid {named} text", file=file, row=line) from None
        text = _with_western_bytes(data)
        findings.append(_code_page_warning(text, line, file, key))
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise input_error("is not a text file", file=file)
    return re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text, findings


def _unicode_form(data: bytes) -> str | None:
    """By the byte-order mark, or by the zero bytes that ASCII has in UTF-16."""
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > others.count(0):
            return encoding
    return None


def _with_western_bytes(data: bytes) -> str:
    """Windows-1252 throughout, or only for the stray bytes of a file that is mostly UTF-8."""
    stray = re.compile("[\udc80-\udcff]")
    mixed = data.decode("utf-8", errors="surrogateescape")
    strays = stray.subn("", mixed)[1]
    if strays > len(mixed) - len(mixed.encode("ascii", errors="ignore")) - strays:
        return data.decode("cp1252", errors="replace")
    return stray.sub(lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), mixed)


def _code_page_warning(text: str, line: int, file: str, key: str | None) -> Finding:
    """Digits are the same in every code page, so only names can come out wrong."""
    letter = re.search(r"[^\x00-\x7f]", text)
    start = letter.start() if letter else 0
    sample = (
        text[max(start - 12, text.rfind("\n", 0, start) + 1) : start + 12]
        .partition("\n")[0]
        .strip()
    )
    remedy = f"set {key}.encoding" if key else "save the file as UTF-8"
    message = f"is not UTF-8 and was read as Windows-1252; if {sample!r} looks wrong, {remedy}"
    return Finding("warning", message, row=line, file=file)
