"""Text in the encodings that people use."""

import re

import chardet

# Those in which editors and spreadsheets save. With all that it knows, a short table may be taken for EBCDIC.
ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "mac-roman", "cp850", "cp1250", "cp1251", "cp1253", "cp1254", "koi8-r"),
    *("gb18030", "big5", "cp932", "euc-jp", "cp949"),
)


def decode_text(data: bytes) -> tuple[str, str | None]:
    """Text with plain line ends, and the code page if one had to be guessed."""
    encoding = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=ENCODINGS)["encoding"] or "utf-8"
    text = data.decode(encoding, "replace").replace("\ufeff", "").rstrip("\x1a\x00")
    return re.sub(r"\r\r\n|\r\n?", "\n", text), None if encoding.lower().startswith(("ascii", "utf")) else encoding
