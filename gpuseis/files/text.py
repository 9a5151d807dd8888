"""Text in the encodings that people use."""

import codecs
import re

USUAL_LETTERS = "éééèàçäöüñáíóúâêîôûëïãõåøæßÉÄÖÜ°µ–’"
WESTERN = ("cp1252", "mac-roman", "cp850")
CENTRAL = ("cp1250", "cp1254")  # Latin too, with letters that the Western pages show as signs
OTHER_SCRIPTS = ("cp1251", "koi8-r", "cp866", "cp1253", "gb18030", "big5", "cp932", "euc-jp", "cp949")
SHORT_WORD = 3  # letters, too few to tell one alphabet from another: the most widely used is then taken


def decode_text(data: bytes) -> tuple[str, str | None]:
    """Text with plain line ends, and the code page if one had to be guessed."""
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
    }
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    guessed = None
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
        mostly_utf8 = 2 * text.count("\ufffd") < sum(letter > "\x7f" for letter in text)
        guessed = "UTF-8 with stray bytes" if mostly_utf8 else _guess_code_page(data)
        text = text if mostly_utf8 else data.decode(guessed, errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _guess_code_page(data: bytes) -> str:
    """The likeliest encoding of text that is not Unicode.

    A detector is asked where whole words have high bytes, as in other scripts. It does badly on a few stray accents.
    """
    words = re.findall(rb"[\x40-\x7e\x80-\xff]*[\x80-\xff][\x40-\x7e\x80-\xff]*", data)
    odd = bytes(byte for byte in data if byte > 127)
    western = max(WESTERN, key=lambda page: sum(map(USUAL_LETTERS.count, odd.decode(page, "replace"))))
    whole = [word for word in words if len(word) > 2 and 2 * sum(byte > 127 for byte in word) > len(word) + 1]
    if set(odd.decode("gb18030", "replace")) <= set(USUAL_LETTERS):  # its Latin letters take two bytes too
        return "gb18030"
    if whole and max(map(len, whole)) <= SHORT_WORD:
        return OTHER_SCRIPTS[0]
    if whole:
        return _detect(words, OTHER_SCRIPTS, western)
    sign_in_word = re.search(r"[a-zA-Z][³¹¿¥£¯ðýþ]|[³¹£¯][a-z]", data.decode(western, "replace"))
    return _detect(words, (western, *CENTRAL), western) if sign_in_word else western


def _detect(words: list[bytes], pages: tuple[str, ...], otherwise: str) -> str:
    import chardet

    found = chardet.detect(b" ".join(words), include_encodings=pages, no_match_encoding=pages[0])["encoding"]
    return codecs.lookup(found).name if found else otherwise
