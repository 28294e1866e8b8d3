"""The words of accounting exports, in the main European languages.

A word that is missing here costs a question, and never a wrong figure. A stem ending in * also
matches the start of a compound, and one beginning with * its end.
"""

import re
from functools import lru_cache

from ...data.files.dates import fold

_KINDS = {
    "date": "date dates *datum fecha data dato dt day ds termin",
    "due": "due maturity settlement value payment pay cash expected *fallig* *faellig* "
    "zahlungs* valuta* wertstellung vencimiento vencimento echeance scadenza verval* forfall* "
    "termin splatnost* expiry expiration",
    "deadline": "due maturity *fallig* *faellig* vencimiento vencimento echeance scadenza verval*",
    "expiry": "expiry expiration expires verfall*",
    "past": "paid cleared clearing settled closed sync* updated modified last",
    "issued": "invoice inv document doc posting posted booking trade deal order created issue "
    "issued entry bill txn transaction rechnung* beleg* buchung* factura factuur* facture fattura "
    "emision emission piece documento",
    "terms": "terms zahlungsbed* zahlungsziel condiciones conditions",
    "currency": "currency ccy curr cur fx *wahrung *waehrung whg devise moneda moeda divisa valuta "
    "waluta mena",
    "money": "amount amt sum total value cashflow cash flow flows notional exposure gross *betrag "
    "brutto* summe montant importe importo valor bedrag kwota castka belopp",
    "home": "local home base functional reporting company accounting equivalent equiv converted "
    "signed lc lcy hw hauswahrung* hauswaehrung* landeswahrung* eigenwahrung* locale contravalor",
    "foreign": "foreign doc document transaction txn trans original orig source fc fcy fx fw "
    "fremdwahrung* fremdwaehrung* belegwahrung* devise divisa extranjera",
    "open": "due open outstanding remaining unpaid residual offen* restbetrag pendiente restant "
    "residuo openstaand*",
    "balance": "balance saldo solde cumulative running",
    "paid": "paid settled applied clearing cleared bezahlt* gezahlt* ausgeglichen pagado paye "
    "pagato betaald",
    "tax": "tax vat gst untaxed net netto* subtotal discount skonto *steuer* mwst ust iva tva btw",
    "gross": "gross total brutto* ttc",
    "receipt": "inflow inflows receipt receipts receive receivable receivables rec incoming "
    "inbound collection collections debtors ar *eingang* einzahlung* einnahme* "
    "forderung* debitoren cobro cobros cobrar entrada entradas "
    "encaissement* entrate incassi ontvangst* debiteuren",
    "payment": "outflow outflows pay payment payments payable payables outgoing outbound "
    "disbursement disbursements creditors ap bills *ausgang* auszahlung* ausgabe* "
    "verbindlichkeit* kreditoren pago pagos pagar salida salidas "
    "decaissement* uscite uitgave* crediteuren",
    "side": "debit credit debits credits dr cr d c s h soll haben debe haber dare avere buy sell "
    "bought sold long short purchase purchases sale sales bill refund expense expenses",
    "bought": "buy bought kauf* gekauft* achat achete compra",
    "sold": "sell sold verkauf* vente vendu venta",
    "long": "long purchased held",
    "short": "short written",
    "option": "option optionen devisenoption opcion opcao",
    "call": "call",
    "put": "put",
    "cap": "cap caps",
    "floor": "floor floors",
    "margin": "margin spread marge",
    "accrual": "accrual accrued days fraction daycount dcf",
    "benchmark": "sofr *ibor estr sonia saron brent wti",
    "structure": "collar cylinder seagull straddle strangle",
    "jargon": "european vanilla zero cost on at out rate",
    "strike": "strike basispreis ausubungspreis",
    "premium": "premium pramie",
    "firm": "forward outright spot swap ndf invoice",
    "hedge": "forward forwards fwd outright swap swaps ndf future futures hedge hedges hedging "
    "devisentermin* termingeschaft* absicherung couverture cobertura copertura",
    "contract": "contract contracts deal deals trade leg fixed floating interest fuel commodity",
    "exotic": "barrier knock* tarf tarn accumulator lookback trigger",
    "unusual": "digital binary asian american bermudan touch average ko ki participating "
    "target extra bonus ratio range leveraged up down",
    "limit": "*limit",
    "party": "customer client counterparty party partner name bank",
    "share": "probability likelihood weight weighting hedged wahrscheinlichkeit probabilite",
    "version": "version scenario szenario",
    "repeated": "frequency recurrence recurring repeat repeats interval turnus intervall",
    "direction": "type kind direction side sign dc sh indicator flow category *art typ richtung "
    "*kennzeichen tipo sens nature",
    "supplier": "vendor vendors supplier suppliers payee creditor lieferant* kreditor proveedor "
    "fournisseur* fornitore fornecedor* leveran*",
    "note": "customer client counterparty name party partner description desc note notes memo "
    "comment comments remark remarks text details reference ref label item project contact "
    "kunde* notiz bemerkung* kommentar beschreibung *text verwendungszweck cliente concepto "
    "libelle descrizione omschrijving",
    "number": "no nr num number id ref reference code account acct line row index unnamed days "
    "day age aging ageing qty quantity rate % pct percent year period week po *nummer *nr konto "
    "tage *kurs menge numero taux tasa",
    "status": "status state estado statut stato paid cleared",
    "closed": "paid settled cleared closed bezahlt ausgeglichen pagado pagada paye payee pagato",
    "not": "not non nicht no",
    "partly": "partial partially partly teil* parcial*",
    "pending": "overdue pending current awaiting approved authorised posted sent confirmed planned "
    "forecast firm committed expected uberfallig fallig",
    "void": "void voided cancelled canceled deleted draft reversed storniert anulado annule",
    "total": "total totals subtotal subtotals sum *summe gesamt* totale totaal totalt totales "
    "subtotaal suma somme razem summa",
    "thousands": "thousand thousands k tsd tausend milliers miles migliaia",
    "millions": "million millions mn mln mio millionen millones milioni",
    "scale": "m mm b bn billion billions mrd mil lakh lakhs crore crores cents cent minor hundreds",
    "scope": "all figures amounts values in angaben betrage cifras montants",
    "factor": "scale multiplier factor faktor",
    "plain": "in of the and to be en de doc curr incl excl ex net orig",
}
_THOUSANDS = re.compile(r"(?<![\d.,/-])(?:1[ ,.']?)?000(?:'?s)?(?!\d|[.,]\d)")
_MILLIONS = re.compile(r"(?<![\d.,/-])(?:1[ ,.']?)?000[ ,.']?000(?:'?s)?(?!\d)")
_PREFIXED = re.compile(r"\b(?:[Tk](?:EUR|USD|CHF|GBP|SEK|NOK|DKK|PLN|JPY)\b|T€)")
_LEANS_IN = re.compile(r"rec|cust|sale|export|income|^(out_invoice|s|d|dr|debit|1)$", re.IGNORECASE)
_LEANS_OUT = re.compile(
    r"pay|vend|suppl|bill|purch|expen|import|^(in_invoice|h|c|cr|credit|-1|sell|sold)$",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")


@lru_cache(maxsize=1 << 14)
def words_of(text: str) -> tuple[str, ...]:
    """Split a text into words, in lower case and without accents. ``A/P`` is one word."""
    text = re.sub(r"\b([A-Za-z])/([A-Za-z])\b", r"\1\2", text.replace("#", " no "))
    return tuple(re.findall(r"[^\W_]+|%", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))))


@lru_cache
def _pattern(kind: str) -> re.Pattern[str]:
    return re.compile("|".join(word.replace("*", ".*") for word in _KINDS[kind].split()))


def has(text: str, *kinds: str) -> bool:
    """Say whether any word of a text is of one of these kinds."""
    return any(_pattern(kind).fullmatch(word) for kind in kinds for word in words_of(text))


def is_only(text: str, *kinds: str) -> bool:
    """Say whether a text has words, and all of them are of these kinds."""
    return bool(words := words_of(text)) and all(has(word, *kinds) for word in words)


def direction(text: str) -> int:
    """Return 1 if the text says money received, -1 if money paid, and 0 for neither or both."""
    words = words_of(text)
    is_short = len(words) <= 3
    is_in = has(text, "receipt") or (is_short and words[-1:] == ("in",))
    return is_in - (has(text, "payment") or (is_short and words[-1:] == ("out",)))


def leaning(text: str) -> int:
    """Guess a text's direction from parts of its words. The guess never sets a flow's sign."""
    return direction(text) or bool(_LEANS_IN.search(text)) - bool(_LEANS_OUT.search(text))


def stated_scale(text: str) -> float | None:
    """Return the factor that a header or a title states."""
    if _MILLIONS.search(text) or has(text, "millions"):
        return 1e6
    is_thousands = _THOUSANDS.search(text) or _PREFIXED.search(text) or has(text, "thousands")
    return 1e3 if is_thousands else None


def bracketed(header: str) -> list[str]:
    """Return what a header has in brackets."""
    return _BRACKETS.findall(header)
