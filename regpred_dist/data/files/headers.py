"""What a column holds, by its header, in the main European languages."""

import re
from enum import IntEnum
from functools import lru_cache

from .dates import fold


class Role(IntEnum):
    """Which field of a bar or a quote a header names. Alone, that leaves no column out."""

    CLOSE = 0
    MID = 1
    ADJUSTED = 2
    RATE = 3
    UNKNOWN = 4
    SIDE = 5  # bid or ask
    OTHER = 6
    VOLUME = 7


# In order of precedence: "Adj Close" is adjusted, and "Open price" is no rate to read.
_VOCABULARY = {
    Role.VOLUME: (
        "volume vol tickvol volumen volumes volum wolumen umsatz omzet volym объем hacim monto "
        "turnover"
    ),
    Role.OTHER: (
        "open opening high low max min maximum minimum change chg return spread dividends splits "
        "gains openint prev previous % "
        "eroffn eroffnung eroffnungskurs erster hoch hochst hochstkurs tageshoch tief tiefst "
        "tiefstkurs tagestief veranderung anderung vortag "
        "ouv ouverture haut bas variation var apertura maximo minimo variacion "
        "massimo variazione abertura maxima minima variacao openingskoers hoog laag hoogste "
        "laagste otwarcie najwyzszy najnizszy maks zmiana oppning hogst hogsta lagst lagsta "
        "откр открытие макс мин изм acılıs yuksek dusuk fark"
    ),
    Role.ADJUSTED: "adj adjusted bereinigt bereinigter ajuste ajustado",
    Role.CLOSE: (
        "close closing last settle settlement schluss schlusskurs zuletzt letzter cloture dernier "
        "fermeture cierre ultimo chiusura fechamento fecho slot slotkoers laatste zamkniecie "
        "ostatnio stangning slutkurs senaste sidste siste закрытие kapanıs"
    ),
    Role.MID: "mid middle central mean mittelkurs mitte medio moyen sredni",
    Role.SIDE: (
        "bid ask offer buy sell buying selling geld brief geldkurs briefkurs ankauf verkauf achat "
        "vente compra venta venda acquisto vendita kupno sprzedaz"
    ),
    Role.RATE: (
        "y rate price value spot fixing kurs wechselkurs preis wert cours taux prix valeur precio "
        "valor cambio tasa prezzo valore tasso preco taxa cotacao koers prijs waarde cena pris "
        "курс цена curs kurz arfolyam"
    ),
}
_WORDS = {role: set(words.split()) for role, words in _VOCABULARY.items()}
_GENERIC = set.union(*_WORDS.values(), {"px", "obs", "exchange", "fx", "plus", "de", "daily"})
_KINDS = {
    "date": "date dates datetime ds day time timestamp period datum tag fecha data dato дата tarih",
    "key": "id pair symbol ticker currency ccy series key instrument name code wahrung devise "
    "moneda valuta paar paire",
    "base": "base denom denominator from source basis basiswahrung de",
    "quote": "quote target to counter term terms para",
    "amount": "nominal номинал units unit amount quantity quant qty scale mnozstvi menge "
    "einheit einheiten ilosc liczba jednostek egyseg birim quantite unite "
    "cantidad unidades enhet antal multiplier",
    "power": "mult exponent",
    "year": "year jahr annee ano anno jaar rok",
    "month": "month monat mois mes mese maand miesiac",
    "quarter": "quarter qtr quartal trimestre",
    "day": "day tag jour dia giorno dag dzien",
    "week": "week weekday woche",
    "end": "end to until bis fin hasta",
    "hour": "hour ending he stunde heure hora ora",
}
_BARS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
_LONGEST = 4  # words; anything longer is a description, where "high" or "time" means nothing


@lru_cache(maxsize=4096)
def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return re.findall(r"[^\W_]+|%", fold(spaced))


def role_of(header: str) -> Role:
    """Return what a header says that its column holds. A name such as EUR/USD says nothing."""
    words = _words(header)
    if len(words) > _LONGEST + 2 * any(word in _WORDS[Role.CLOSE] | {"open"} for word in words):
        return Role.UNKNOWN
    return next((role for role, known in _WORDS.items() if known & set(words)), Role.UNKNOWN)


def spell_out_bars(headers: list[str]) -> dict[str, str]:
    """Spell out the headers that end in o, h, l or c. A letter counts only beside the others.

    Among several sets of bars, such as ``mid_c`` and ``bid_c``, a close takes its set's name.
    """
    bars = {x: _words(x) for x in headers if "".join(_words(x)[-1:]) in _BARS}
    if {words[-1] for words in bars.values()} | {"v"} != set(_BARS):
        return {}
    closes = {x: " ".join(words[:-1]) for x, words in bars.items() if words[-1] == "c"}
    spelled = {header: _BARS[words[-1]] for header, words in bars.items()}
    if len(closes) == 1:
        return spelled
    return (
        spelled | closes
        if all(role_of(x) in (Role.MID, Role.SIDE) for x in closes.values())
        else {}
    )


def subject_of(header: str) -> str:
    """Strip a header of the words for its role, which leaves ``gold`` of ``Gold Close``."""
    return " ".join(word for word in _words(header) if word not in _GENERIC)


def has_word(header: str, kind: str) -> bool:
    """Whether a short header has a word of one of the `_KINDS`."""
    words = _words(header)
    return len(words) <= _LONGEST and not set(_KINDS[kind].split()).isdisjoint(words)


def is_only(header: str, kind: str) -> bool:
    """Whether a header has such words and no others."""
    return bool(words := _words(header)) and set(words) <= set(_KINDS[kind].split())
