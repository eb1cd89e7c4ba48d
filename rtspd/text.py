"""Decoding of text that people and other programs wrote."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from rtspd.errors import InputError

_BLOCK_BYTES = 2**21
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Which of the first four bytes are zero when wide text with no mark begins in ASCII.
_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """A text file's content, with "\\n" for every line ending and no byte-order mark."""
    encoding = encoding or detect_encoding(data)
    return "".join(text_blocks(io.BytesIO(data), encoding))


def text_blocks(file: IO[bytes], encoding: str) -> Iterator[str]:
    """As `decode_text`, for a file of any length: in blocks of whole lines."""
    try:
        b" ".decode(encoding, errors="replace")  # Refuses codecs that are not for text.
    except (LookupError, ValueError):
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as cp1252.") from None
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    lines, rest = io.IncrementalNewlineDecoder(decoder, translate=True), ""
    while True:
        data = file.read(_BLOCK_BYTES)
        try:
            text = rest + lines.decode(data, final=not data)
        except UnicodeError as error:
            raise InputError(f"The text is not in {encoding}: {error}. Name another.") from None
        # Marks turn up inside files that were joined, and DOS tools end a file with Ctrl-Z.
        text = text.replace("\ufeff", "")
        if not data:
            yield text.rstrip("\x00\x1a")
            return
        cut = text.rfind("\n") + 1
        text, rest = text[:cut], text[cut:]
        if text:
            yield text


def encoding_of(file: IO[bytes]) -> str:
    """As `detect_encoding`, from a file's start and the first lines that are not ASCII."""
    telling = file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES)
    while telling.isascii() and (data := file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES)):
        telling += b"" if data.isascii() else data
    file.seek(0)
    return detect_encoding(telling)


def detect_encoding(data: bytes) -> str:
    """A Unicode encoding ("utf-...") where the bytes show one, or else the likeliest code page."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if wide := _ZEROS.get(tuple(byte == 0 for byte in data[:4])):
        return wide
    if data.isascii() or data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)  # Allows a cut in the last letter.
    except UnicodeDecodeError:
        # One stray byte does not undo a file that is otherwise UTF-8.
        text = data.decode(errors="replace")
        strays, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
        return "utf-8" if 4 * strays <= beyond_ascii else _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    # An accent here and there is too little for statistics, and Western text is the most common.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    import charset_normalizer

    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    common = ["cp1252", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1250"]
    match = charset_normalizer.from_bytes(b"\n".join(lines)[:65536], cp_isolation=common).best()
    return match.encoding if match else "cp1252"
