"""Finding a currency pair in a header, a title or a file name. BASE/QUOTE is QUOTE per BASE."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from babel import Locale

_MAJORS = {"EUR", "USD", "GBP", "JPY", "CHF", "AUD", "CAD", "NZD", "CNY"}
_ALIASES = {
    r"u\.? ?s\.? ?(?:\$|dollars?)": "USD",
    r"euros?|€": "EUR",
    r"(?:(?:u\.?k\.? )?pounds? )?sterling|£": "GBP",
    r"chinese yuan(?: renminbi)?": "CNY",
}
# The Federal Reserve's own country codes, as in DEXUSEU.
_FED = dict(
    zip(
        "US EU UK CH JP CA SZ AL NZ BZ DN HK IN KO MA MX NO SD SF SI SL TA TH".split(),  # noqa: SIM905
        "USD EUR GBP CNY JPY CAD CHF AUD NZD BRL DKK HKD INR KRW MYR MXN NOK SEK ZAR SGD LKR TWD "  # noqa: SIM905
        "THB".split(),
        strict=True,
    )
)
_BASE, _QUOTE = r"(?P<base>[A-Z]{3})", r"(?P<quote>[A-Z]{3})"
# Those that state the direction come before the plain pair, which follows the market's convention.
_RULES = [
    re.compile(rf"(?<![A-Z])(?={rule}(?:(?![A-Z])|(?-i:(?<=[A-Z])[a-z]\b)))", re.IGNORECASE)
    for rule in (
        rf"{_BASE}(?: 1)? ?=[ .…]*{_QUOTE}",
        rf"{_QUOTE}[ _](?:per|pro|par|por|je|to one|to 1|for one)[ _](?:1 |one )?{_BASE}",
        rf"rate, {_QUOTE} into {_BASE}",
        rf"[DB]\.{_QUOTE}\.{_BASE}",  # an SDMX key
        rf"{_BASE}(?: ?[-/_:.] ?| |[ _]to[ _]|){_QUOTE}",
    )
]


@cache
def _currencies() -> dict[str, str]:
    """English names by ISO 4217 code, withdrawn ones too."""
    return {**Locale("en").currencies, "BTC": "Bitcoin", "ETH": "Ether"}


@cache
def _spellings() -> list[tuple[re.Pattern[str], str]]:
    names = {re.escape(name) + "s?": code for code, name in _currencies().items() if " " in name}
    return [
        (re.compile(rf"(?<!\w)(?:{pattern})(?!\w)", re.IGNORECASE), code)
        for pattern, code in {**_ALIASES, **names}.items()
    ]


def currency(text: str) -> str | None:
    """The code, if `text` is nothing but one."""
    return text.upper() if text.upper() in _currencies() else None


def is_pair(name: str) -> bool:
    """Whether it has the form EUR/USD."""
    return name[3:4] == "/" and name[:3] in _currencies() and name[4:] in _currencies()


def normalise(name: str) -> str:
    """EUR/USD for ``eurusd``, ``EUR-USD`` or ``EURUSD=X``. Any other name stays as it is."""
    found = re.fullmatch(r"([A-Z]{3})[-/_:. ]?([A-Z]{3})(?:=X| CURNCY)?", name.strip().upper())
    return pair if found and is_pair(pair := f"{found[1]}/{found[2]}") else name


def find_pair(texts: Iterable[str]) -> str | None:
    """The pair that `texts` name, unless they name several in the same manner."""
    cells = [text[:300] for text in texts if text]
    for cell in cells:
        found = re.search(r"(?<![A-Z])DEX([A-Z]{2})([A-Z]{2})(?![A-Z])", cell.upper())
        if found and found[1] in _FED and found[2] in _FED:
            return f"{_FED[found[2]]}/{_FED[found[1]]}"
    # The unit and the currency may stand in two rows: "Currency: per EUR" above "USD".
    bases, quotes = stated_base(cells), set(filter(None, map(currency, cells)))
    if bases and len(quotes - {bases}) == 1:
        return f"{bases}/{(quotes - {bases}).pop()}"
    spelled = [_with_codes(cell) for cell in cells]
    for rule in _RULES:
        # "US dollar/Euro" in words is written both ways round, so only codes count as a plain pair.
        pairs = {
            pair
            for cell in (cells if rule is _RULES[-1] else spelled)
            for found in rule.finditer(cell)
            if (pair := _checked(found["base"], found["quote"]))
        }
        if pairs:
            return pairs.pop() if len(pairs) == 1 else None
    return None


def stated_base(texts: Sequence[str]) -> str | None:
    """The currency in "per EUR" or "base: EUR"."""
    pattern = r"(?<![a-z])(?:per|base(?: currency)?)[ _:=]+(?:1 |one )?([a-z]{3})(?![a-z])"
    found = re.findall(pattern, _with_codes(" ".join(texts)[:3000]), re.IGNORECASE)
    bases = set(filter(None, map(currency, found)))
    return bases.pop() if len(bases) == 1 else None


def implied_base(codes: set[str], file_names: Sequence[str]) -> str | None:
    """A table of all the main currencies lacks only the one that they are quoted against."""
    if any("eurofxref" in name.lower() for name in file_names):
        return "EUR"
    missing = _MAJORS - codes
    return missing.pop() if len(missing) == 1 and len(codes) >= 20 else None


def _with_codes(text: str) -> str:
    if re.search(r"per|pro|par|into|one|=|base", text, re.IGNORECASE):
        for pattern, code in _spellings():
            text = pattern.sub(code, text)
    return text


def _checked(base: str, quote: str) -> str | None:
    pair = f"{base}/{quote}".upper()
    # "try all" is two codes too.
    deliberate = (base + quote).isupper() or _MAJORS & set(pair.split("/"))
    return pair if is_pair(pair) and deliberate and pair[:3] != pair[4:] else None
