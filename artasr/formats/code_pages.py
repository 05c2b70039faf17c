"""Telling Windows-1252 from the other code pages, nearly any of whose bytes it would also accept."""

import re

_UPPER, _LOWER = "À-ÖØ-ÞŠŒŽŸ", "ß-öø-ÿšœž"
_ACCENTED = _UPPER + _LOWER
_LETTER = r"[^\W\d_]"
_SYMBOLS = "¢£¥§©®°±²³µ·¼-¾×÷•™€ªº"  # noqa: RUF001
_RARE_MARKS = "ƒˆ˜‰†‡¤¦¨¬¯¸¶¹"  # noqa: RUF001
_MARKS = f"{_SYMBOLS}{_RARE_MARKS}"
_OTHER_SCRIPTS = "\u0370-\u1fff\u3040-\ud7ff"
_NOT_WESTERN = re.compile(
    "|".join(
        (
            "[À-ÖØ-öø-ÿ]{3}",
            rf"{_LETTER}[¡-©«-³µ¶¸¹»-¿×÷†‡ˆ‰˜]+{_LETTER}|{_LETTER}[¹³¥£¯]",  # noqa: RUF001 (a symbol in a word)
            f"[À-ÿ{_MARKS}][{_OTHER_SCRIPTS}]|[{_OTHER_SCRIPTS}][À-ÿ{_MARKS}]",  # some bytes pass for UTF-8
            # The second byte of a character in GBK, Big5 or Shift-JIS may be a symbol, or in ASCII.
            rf"[{_RARE_MARKS}][^\s\d.,;:!?)]|[{_MARKS}][{_ACCENTED}{_MARKS}]|[{_ACCENTED}][{_RARE_MARKS}¢§±¼-¾¡¿]",
            rf"[¢£¥§©®±²³¼-¾÷][@-~]|(?<![\d\s])°[a-z]|(?<!\w)[ªº][@-~]|[{_UPPER}][@\\^`{{|~]",
            rf"‚[{_ACCENTED}{_MARKS}‚][^a-z]|‚[{_MARKS}‚]",  # noqa: RUF001 (kana)
            rf"(?!\b[hnt][ÁÉÍÓÚ])[a-z{_LOWER}][{_UPPER}]",  # a capital inside a word, as only Irish has it
            # A word of two different accented letters. Only Icelandic and French have a few.
            rf"(?<!\w)(?!(?i:þ[áóúý]|[áæóíý]ð|çà))([{_ACCENTED}])(?!(?i:\1))[{_ACCENTED}](?!\w)",
            r"(?<![\w'’-])[ÆÇÐÑ×ÝÞß][»«’”]",  # noqa: RUF001
        )
    )
)
# Central European, Baltic and Turkish letters pass for Western ones, but in company that no Western language has.
# Each line holds two patterns that do not meet, and the letters of a language in which they may after all.
_STRANGERS = (
    ("[ýþðÝÞÐ]", "[üçâÜÇ]", ""),  # Turkish
    (r"[ýÝ]|\Bþ", "[a-z]", "áéíóúæø"),  # Turkish, against Icelandic and Faroese
    ("[þðÞÐ]", "[ëèûàâîïç]", ""),  # Lithuanian and Latvian
    ("[šžŠŽ]", "[øìèùïòæÈØ]", ""),  # Czech, Slovak, Slovene and Croatian
    ("[øì]", "[áíý]", "ðàòñå"),  # Czech, against Faroese, Gaelic, Italian, Spanish and Danish
    ("õ(?!e)|û", "[áóí]", "ãçàèñ"),  # Hungarian, against Portuguese and French
)
_FOREIGN_NAMES = 0.03  # the share of a Western text's accented letters that may be strangers
_EUC = re.compile(
    rb"(?<![A-Za-z\x80-\xff])(?!([\xe0-\xfc])\1)(?:[\xa1-\xf7][\xa1-\xfe])+(?![A-Za-z\x80-\xff])"
)
_ISO_2022 = re.compile(rb"\x1b\$[@AB()]")
_WESTERN_WORD = re.compile(f"[{_ACCENTED}][a-z{_LOWER}]+[.,;:!?]*")
_SINGLE_BYTE_KANA = "\uff61-\uff9f"  # in Shift-JIS, most Western symbols pass for these
_DOUBLE_BYTE_PAGES = ("gbk", "big5", "shift_jis")


def has_escapes(data: bytes) -> bool:
    """Whether it is Japanese, Chinese or Korean in ISO 2022, all of whose bytes pass for ASCII."""
    return _ISO_2022.search(data) is not None


def passes_for_utf8(data: bytes, text: str, encoding: str) -> bool:
    """Whether `text`, which is `data` read as UTF-8, is rather a few characters of this East Asian encoding."""
    is_east_asian = len("\u4e00".encode(encoding, "ignore")) == 2 and len("a".encode(encoding)) == 1
    return is_east_asian and not text.isascii() and max(text) < "\u0800" and _has_no_latin(data, encoding)


def unlikely_in_western_text(data: bytes, text: str) -> str | None:
    """Something in `text`, which is `data` read as Windows-1252, that shows it to be in another code page."""
    if odd := _NOT_WESTERN.search(text):
        return odd[0]
    words = [word for word in text.split() if not word.isascii()]
    if _EUC.sub(b"", data).isascii():  # GB2312 and EUC have no other bytes
        return words[0]
    if any(_has_no_latin(data, page) for page in _DOUBLE_BYTE_PAGES):
        return next((word for word in words if not _WESTERN_WORD.fullmatch(word)), None)
    joined = " ".join(word for word in words if len(word) > 1)  # a lone letter may be a phone
    few = _FOREIGN_NAMES * len(re.findall(f"[{_ACCENTED}]", joined))
    for letters, company, excuse in _STRANGERS:
        are_many = all(len(re.findall(pattern, joined)) > few for pattern in (letters, company))
        if are_many and not any(letter in joined for letter in excuse):
            return next(word for word in words if re.search(letters, word))
    return None


def _has_no_latin(data: bytes, encoding: str) -> bool:
    """Whether it is whole in this encoding, and every ASCII letter is then a part of some other character."""
    try:
        return re.search(f"[A-Za-z{_SINGLE_BYTE_KANA}]", data.decode(encoding)) is None
    except UnicodeError:
        return False
