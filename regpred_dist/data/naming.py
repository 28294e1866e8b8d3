"""Finding a currency pair in a header, a title or a file name. BASE/QUOTE is QUOTE per BASE."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

from babel import Locale
from babel.numbers import get_currency_name

_MAJORS = {"EUR", "USD", "GBP", "JPY", "CHF", "AUD", "CAD", "NZD", "CNY"}
#: Of two currencies, markets make the one with the lower number the base. Any other has 0.
_SENIORITY = {"EUR": -7, "GBP": -6, "AUD": -5, "NZD": -4, "USD": -3, "CAD": -2, "CHF": -1, "JPY": 1}
#: Beside a pair's name, each of these makes a column some other series than the rate.
_DERIVED = {"vol", "volatility", "implied", "iv", "atm", "rr", "reversal", "butterfly", "basis"}
_DERIVED |= {"spread", "points", "pts", "return", "returns"}
_LONGEST_LABEL = 6  # words
_ALIASES = {
    r"u\.? ?s\.? ?(?:\$|dollars?)": "USD",
    r"euros?|€": "EUR",
    r"(?:(?:u\.?k\.? )?pounds? )?sterling|£": "GBP",
    r"u\.?k\.? pounds?": "GBP",
    r"s\$": "SGD",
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
# The Bank of Canada's FXUSDCAD, and Yahoo's JPY=X, which is against the dollar.
_SYMBOLS = re.compile(r"\bFX(?P<pair>[A-Z]{6})\b|(?<![A-Z/])(?P<quote>[A-Z]{3})(?:=|_|%3D)X\b")
_THOUSANDS = r"0{0,2}(?:[ ,.]?000){0,2}"
_AMOUNT = re.compile(
    rf"(?<![\w.,:-])(?P<first>1{_THOUSANDS})[ _]?(?P<after>[A-Z]{{3}})(?![A-Za-z])"
    rf"|(?<![A-Za-z])(?P<before>[A-Z]{{3}})[ _]?\(?(?:per )?(?P<last>1(?=[ ,.]?0){_THOUSANDS})"
    r"(?:\)|(?![ .,-]?\w))"
)
_BASE, _QUOTE = r"(?P<base>[A-Z]{3})", r"(?P<quote>[A-Z]{3})"
# Those that state the direction come before the plain pair, which follows the market's convention.
_RULES = [
    re.compile(rf"(?<![A-Z])(?={rule}(?:(?![A-Z])|(?-i:(?<=[A-Z])[a-z]\b)))", re.IGNORECASE)
    for rule in (
        rf"{_BASE}(?: 1)? ?=[ .…]*{_QUOTE}",
        rf"{_QUOTE}[ _](?:per|pro|par|por|je|to one|to 1|for one)[ _](?:1 |one |unit of )?{_BASE}",
        rf"rate, {_QUOTE} into {_BASE}",
        rf"[DB]\.{_QUOTE}\.{_BASE}",  # an SDMX key
        rf"{_BASE}(?: ?[-/_:.] ?| |[ _]to[ _]|){_QUOTE}",
    )
]


@cache
def _currencies() -> dict[str, str]:
    """Return each currency's English name by its ISO 4217 code, for withdrawn ones too."""
    return {**Locale("en").currencies, "BTC": "Bitcoin", "ETH": "Ether"}


@cache
def _spellings() -> tuple[re.Pattern[str], list[str]]:
    """Return a pattern for the names of all currencies, and the code of each of its groups."""
    names = {}
    for code, name in _currencies().items():
        if " " in name:
            names[re.escape(name) + "s?"] = code
            plural = get_currency_name(code, count=2, locale="en")
            if " " in plural and plural.lower().removesuffix("s") != name.lower():  # as kronor
                names[re.escape(plural)] = code
    codes = {**_ALIASES, **dict(sorted(names.items(), key=lambda item: -len(item[0])))}
    pattern = "|".join(f"({each})" for each in codes)
    return re.compile(rf"(?<!\w)(?:{pattern})(?!\w)", re.IGNORECASE), list(codes.values())


def _names_as_codes(text: str) -> str:
    pattern, codes = _spellings()
    return pattern.sub(lambda found: codes[(found.lastindex or 1) - 1], text)


def currency(text: str) -> str | None:
    """Return the currency code, if `text` is nothing but one."""
    code = unicodedata.normalize("NFKC", text).upper() if len(text) == 3 else ""
    return code if code in _currencies() else None


def is_pair(name: str) -> bool:
    """Say whether a name is that of a currency pair, such as EUR/USD."""
    return name[3:4] == "/" and name[:3] in _currencies() and name[4:] in _currencies()


def market_quote(pair: str) -> str:
    """Return a pair the way round that markets quote it, such as EUR/USD and USD/JPY."""
    base, quote = sorted(pair.split("/"), key=lambda code: (_SENIORITY.get(code, 0), code))
    return f"{base}/{quote}"


def normalise(name: str) -> str:
    """Write ``eurusd``, ``EUR-USD`` or ``EURUSD=X`` as EUR/USD. Any other name stays as it is."""
    found = re.fullmatch(r"([A-Z]{3})[-/_:. ]?([A-Z]{3})(?:=X| CURNCY)?", name.strip().upper())
    return pair if found and is_pair(pair := f"{found[1]}/{found[2]}") else name


def find_pair(texts: Iterable[str]) -> str | None:
    """Return the pair that `texts` name, unless they name several in the same manner."""
    cells = [_unjoined(_SYMBOLS.sub(_spelled_out, text[:300])) for text in texts if text]
    for cell in cells:
        # Whichever way round it is written, the currency that has an amount is the base.
        if (amount := _AMOUNT.search(cell := _with_codes(cell))) and currency(
            code := amount["after"] or amount["before"]
        ):
            bare = cell[: amount.start()] + code + cell[amount.end() :]
            if (pair := find_pair([bare])) and code in pair:
                return pair if pair.startswith(code) else f"{code}/{pair[:3]}"
    for cell in cells:
        found = re.search(r"(?<![A-Z])DEX([A-Z]{2})([A-Z]{2})(?![A-Z])", cell.upper())
        if found and found[1] in _FED and found[2] in _FED:
            return f"{_FED[found[2]]}/{_FED[found[1]]}"
    # The unit and the currency may stand in two rows: "Currency: per EUR" above "USD".
    bases, quotes = stated_base(cells), set(filter(None, map(currency, cells)))
    if bases and len(quotes - {bases}) == 1:
        return f"{bases}/{(quotes - {bases}).pop()}"
    spelled = [_with_codes(cell) for cell in cells]
    plain = [cell for cell in cells if not is_derived(cell)]
    for rule in _RULES:
        # "US dollar/Euro" in words is written both ways round, so only codes count as a plain pair.
        pairs = {
            pair
            for cell in (plain if rule is _RULES[-1] else spelled)
            for found in rule.finditer(cell)
            if (pair := _checked(found["base"], found["quote"]))
        }
        if pairs:
            return pairs.pop() if len(pairs) == 1 else None
    return None


def is_derived(label: str) -> bool:
    """Say whether a short label is of something worked out from a pair, such as its volatility."""
    words = re.findall(r"[^\W_]+", label.lower())
    return len(words) <= _LONGEST_LABEL and not _DERIVED.isdisjoint(words)


def is_per(code: str, other: str, texts: Sequence[str]) -> bool:
    """Say whether a heading quotes per `code` by a word of its name, as "pesos por dólar" does."""
    text = " ".join(texts)[:3000].casefold()
    units = set(re.findall(r"\b(?:per|por|pro|par) (?:1 |one )?([^\W\d]{3,}|[$£€])", text))
    return bool(units) and bool(units & (_words_for(code) - _words_for(other)))


def _words_for(code: str) -> set[str]:
    names = (Locale(x).currencies.get(code, "") for x in ("en", "es", "pt", "fr", "de", "it"))
    symbol = Locale("en").currency_symbols.get(code, "")
    return {*re.findall(r"\w+", " ".join(names).casefold()), symbol}


def stated_pair(texts: Iterable[str]) -> str | None:
    """Find the one pair whose direction is spelled out, as in ``DEM per USD``."""
    cells = [_AMOUNT.sub(r"\g<after>\g<before>", _with_codes(text[:300])) for text in texts]
    matches = (found for rule in _RULES[:3] for cell in cells for found in rule.finditer(cell))
    pairs = {pair for found in matches if (pair := _checked(found["base"], found["quote"]))}
    return pairs.pop() if len(pairs) == 1 else None


def currencies_in(texts: Iterable[str]) -> frozenset[str]:
    """Find the currencies that texts name in English, in brackets, or after "in" or "per"."""
    text, (names, codes) = " | ".join(texts)[:3000], _spellings()
    named = {codes[(found.lastindex or 1) - 1] for found in names.finditer(text)}
    marked = re.findall(r"(?:\(|\b(?:[Ii]n|[Pp]er|against|en|to|vs\.?):? )([A-Z]{3})\b", text)
    return frozenset(named | set(filter(currency, marked)))


def _unjoined(text: str) -> str:
    """Spell ``euro_to_usd`` as ``EUR to USD``. A plural is left, since its direction is unclear."""
    is_joined = re.fullmatch(r"[a-z_]+(?<!s)_(?:to|per)_[a-z_]+", text, re.IGNORECASE)
    return _names_as_codes(text.replace("_", " ")) if is_joined else text


def _spelled_out(symbol: re.Match[str]) -> str:
    return symbol["pair"] or f"USD{symbol['quote']}"


def amount_of(code: str, texts: Iterable[str]) -> float:
    """Return the 100 of ``100 JPY`` or ``JPY (100)``, for the currency `code`; otherwise 1."""
    for found in (found for text in texts for found in _AMOUNT.finditer(_with_codes(text[:300]))):
        if code in (found["after"], found["before"]):
            return float(re.sub(r"\D", "", found["first"] or found["last"]))
    return 1.0


@lru_cache(maxsize=4096)
def currency_in(label: str) -> tuple[str, float] | None:
    """Find the one currency that a label names, and its amount, as in ``100 JPY``."""
    if code := currency(label):
        return code, 1.0
    if len(label) > 60 or is_pair(label):
        return None
    label = _names_as_codes(label)
    codes = set(filter(currency, re.findall(r"(?<![A-Za-z])[A-Z]{3}(?![A-Za-z])", label)))
    return next(((code, amount_of(code, [label])) for code in codes if len(codes) == 1), None)


def stated_base(texts: Sequence[str]) -> str | None:
    """Return the currency in "per EUR" or "base: EUR"."""
    pattern = r"(?<![a-z])(?:per|por|pro|base(?: currency)?)[ _:=]+(?:1 |one )?([a-z]{3})(?![a-z])"
    found = re.findall(pattern, _with_codes(" ".join(texts)[:3000]), re.IGNORECASE)
    bases = set(filter(None, map(currency, found)))
    return bases.pop() if len(bases) == 1 else None


def _with_codes(text: str) -> str:
    states_direction = re.search(
        r"per|pro|par|por|into|one|=|base|100|\b1 .* in ", text, re.IGNORECASE
    )
    coded = _names_as_codes(text) if states_direction else text
    return re.sub(r"(\b10* [A-Z]{3}) in (?=[A-Z]{3}\b)", r"\1 = ", coded)


def _checked(base: str, quote: str) -> str | None:
    pair = f"{base}/{quote}".upper()
    # "try all" is two codes too.
    deliberate = (base + quote).isupper() or _MAJORS & set(pair.split("/"))
    return pair if is_pair(pair) and deliberate and pair[:3] != pair[4:] else None
