"""From bytes to text."""

import codecs
import re

from ...errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "mac_roman"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949"]
_CENTRAL = ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"]
#: The letters beyond ASCII of each language that a Latin code page serves, in order of preference.
_ALPHABETS = {
    "cp1252": [
        "äöüßé",
        "àâæçéèêëîïôœùûüÿ",
        "áéíñóúü",
        "áàâãçéêíóôõú",
        "àèéìòù",
        "åäöæøé",
        "äöõšžü",
    ],
    "cp1250": _CENTRAL,
    "iso8859-2": _CENTRAL,
    "cp1254": ["çğıi̇öşü"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž"],
    "cp852": _CENTRAL,
}
_SIGNS = set("\xa0€£¥¢§©®°·–—‘’‚“”„…«»±×−")
#: A header of two such characters is too little for statistics.
_DATE_WORDS = {"cp949": ("일자", "날짜"), "gb18030": ("日期",), "cp932": ("日付", "年月日")}
_SAMPLE = 200_000


def decode(content: bytes, *, is_whole: bool = True) -> str:
    """Decode a file to text with plain line ends. The content may be only the file's start."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) // 3:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding, "strict" if is_whole else "replace")
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"its {encoding} text is damaged. Export it again.") from None
        text = content.decode(_code_page(content), errors="replace")
    text = text.rstrip("\0\x1a")
    if "\r" in text:
        text = re.sub("\r+\n?", lambda found: "\n" * (found[0][-1] == "\n" or len(found[0])), text)
    if is_whole and (found := re.search("[\0-\x08\x0e-\x1a]", text)):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} holds binary data, not text. Export it as CSV or xlsx.")
    return text if text.isascii() else re.sub("[\ufeff\u200b\u200e\u200f]", "", text)


def _code_page(content: bytes) -> str:
    """Guess the code page. Only names depend on it, since all pages share digits and separators."""
    sample = content[:_SAMPLE] + b"\n" + content[-_SAMPLE:]
    unusual = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    if declared := re.search(rb"""(?:encoding|charset)=["']?([\w-]+)""", content[:2000]):
        try:
            content.decode(name := declared[1].decode())
            return name
        except (LookupError, UnicodeError):
            pass
    as_utf8 = unusual.decode(errors="replace")
    if sum(not c.isascii() for c in as_utf8) > 4 * as_utf8.count("\ufffd"):
        return "utf-8"  # with a stray byte
    for page, date_words in _DATE_WORDS.items():
        if any(word.encode(page) in unusual for word in date_words):
            return page
    # Scattered accents are too little for statistics, but they are those of one language.
    for page, alphabets in _ALPHABETS.items():
        letters = {c for c in unusual.decode(page, "replace").lower() if not c.isascii()} - _SIGNS
        if any(letters <= set(alphabet) for alphabet in alphabets):
            return page
    if not re.search(b"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", unusual):
        return "cp1252"
    import charset_normalizer

    # No word of a Latin alphabet has four accented letters in a row.
    pages = _OTHER_PAGES + _LATIN_PAGES * (not re.search(b"[\xc0-\xff]{4}", unusual))
    best = charset_normalizer.from_bytes(unusual, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"
