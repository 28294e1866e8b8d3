"""JSON and XML, whose nested values are laid out as a grid. A "line" is then a record.

No XML entity is ever expanded, and nothing outside the file is read.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ...errors import InputError
from ..naming import currency, is_pair, normalise
from .dates import from_serial, is_date
from .grids import Grid, Names, make_grid
from .headers import has_word
from .limits import check_shape, decoding

Record = dict[str, Any]
_ECB = "ecb.int/vocabulary/2002-08-01/eurofxref"
_EXCEL = "{urn:schemas-microsoft-com:office:spreadsheet}"


def records_grid(names: Names, root: Any) -> Grid:
    """Lay out the commonest innermost records as rows, with the fields of those around them.

    A key that is a date, a currency or a pair is a field too. Plain values at the top are titles.
    """
    titles = []
    while isinstance(root, list) and len(root) == 1:
        root = root[0]
    if isinstance(root, dict) and any(map(_is_nested, root.values())):
        about = {k: v for k, v in root.items() if not _is_nested(v) and not _belongs_in_rows(k, v)}
        titles = [[f"{key}: {value}"] for key, value in about.items()]
        root = {key: value for key, value in root.items() if key not in about}
    kinds: dict[tuple[str, ...], list[Record]] = defaultdict(list)
    for path, record in _leaves(root, (), {}):
        kinds[path].append(record)
    records = max(kinds.values(), key=_weight, default=[])
    header = list(dict.fromkeys(key for record in records for key in record))
    check_shape(len(records), len(header))
    rows = ((line, [record.get(key) for key in header]) for line, record in enumerate(records, 1))
    return make_grid(names, [*((0, row) for row in [*titles, header]), *rows])


def _weight(records: list[Record]) -> tuple[bool, int]:
    first = records[0].items()
    return any(is_date(str(value)) or has_word(key, "date") for key, value in first), len(records)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _belongs_in_rows(key: str, value: Any) -> bool:
    return has_word(key, "amount") or bool(currency(str(value))) or is_pair(normalise(str(value)))


def _field_of(key: str) -> tuple[str, str] | None:
    """Return the field and value that a key stands for, if the key is a date or a series."""
    if is_date(key):
        return "date", key
    if key.isdecimal() and len(key) in (10, 12, 13) and (stamp := from_serial(int(key))):
        return "date", stamp
    return ("series", key) if (key.isupper() and currency(key)) or is_pair(normalise(key)) else None


def _leaves(
    node: Any, path: tuple[str, ...], around: Record
) -> Iterator[tuple[tuple[str, ...], Record]]:
    if isinstance(node, list):
        for item in node:
            if isinstance(item, list) and not any(map(_is_nested, item)):  # a row without names
                yield path, around | {f"column {at}": value for at, value in enumerate(item, 1)}
            elif _is_nested(item):
                yield from _leaves(item, path, around)
        return
    own, inner = dict(around), []
    for key, value in _as_records(node).items():
        field = _field_of(key)
        if field and field[0] == "date":
            inner.append(("*", value if _is_nested(value) else {"rate": value}, dict([field])))
        elif isinstance(value, dict) and len(value) == 1 and _is_wrapper(*value.items()):
            own[key] = next(iter(value.values()))
        elif _is_nested(value):
            inner.append(("*" if field else key, value, dict([field] if field else [])))
        else:
            own[key] = value
    if not any(value for _, value, _ in inner) and own != around:
        yield path, own
    for step, value, fields in inner:
        yield from _leaves(value, (*path, step), own | fields)


def _is_wrapper(item: tuple[str, Any]) -> bool:
    """Say whether an item only wraps a value, as "v" does in ``{"FXUSDCAD": {"v": 1.34}}``."""
    return not _is_nested(item[1]) and not _field_of(item[0])


def _as_records(node: Record) -> Record:
    """Turn columns of equal length, or rows beside a list of names, into a list of records."""
    lists = {k: v for k, v in node.items() if isinstance(v, list) and v}
    flat = {k: v for k, v in lists.items() if not any(map(_is_nested, v))}
    rest = {key: value for key, value in node.items() if key not in lists}
    for rows in (v for v in lists.values() if all(isinstance(row, list) for row in v)):
        for header in flat.values():
            if len(header) == len(rows[0]) and all(isinstance(name, str) for name in header):
                return rest | {"rows": [dict(zip(header, row, strict=False)) for row in rows]}
    if len(flat) == len(lists) > 1 and len({len(column) for column in flat.values()}) == 1:
        columns = zip(*flat.values(), strict=True)
        return rest | {"rows": [dict(zip(flat, row, strict=True)) for row in columns]}
    return node


def read_json(names: Names, text: str) -> Iterator[Grid]:
    """Read JSON records as one grid."""
    with decoding("JSON file"):
        try:
            root = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise InputError(
                    f"line {error.lineno} is not JSON ({error.msg}). Mend it."
                ) from None
            root = [json.loads(line) for line in text.splitlines() if line.strip()]
        yield records_grid(names, root)


def read_xml(names: Names, text: str) -> Iterator[Grid]:
    """Read XML records as one grid, or Excel's XML as a grid for each sheet."""
    with decoding("XML file"):
        try:
            root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))  # it is decoded
        except DefusedXmlException:
            raise InputError("it declares XML entities, which are not read. Remove them.") from None
        except ParseError as error:
            raise InputError(f"it is not well-formed XML ({error}). Export it again.") from None
        if root.tag == f"{_EXCEL}Workbook":
            for sheet in root.iter(f"{_EXCEL}Worksheet"):
                rows = enumerate(map(_excel_row, sheet.iter(f"{_EXCEL}Row")), start=1)
                yield make_grid((*names, sheet.get(f"{_EXCEL}Name", "sheet")), rows)
        else:
            stated = {"base": "EUR"} if _ECB in text[:2000] else {}
            yield records_grid(names, stated | _nested(root))


def _nested(element: Element) -> dict[str, Any]:
    """Convert an element as JSON would hold it.

    Attributes and plain children become fields, and other children become lists.
    """
    fields: dict[str, Any] = {_local(name): value for name, value in element.attrib.items()}
    if text := (element.text or "").strip():
        fields[_local(element.tag)] = text
    children = defaultdict(list)
    for child in element:
        children[_local(child.tag)].append(child)
    for name, alike in children.items():
        is_plain = len(alike) == 1 and not len(alike[0]) and not alike[0].attrib
        fields[name] = alike[0].text if is_plain else [_nested(child) for child in alike]
    return fields


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _excel_row(row: Element) -> list[str | float]:
    cells: list[str | float] = []
    for cell in row.iterfind(f"{_EXCEL}Cell"):
        check_shape(1, place := int(cell.get(f"{_EXCEL}Index", len(cells) + 1)))
        cells += [""] * (place - 1 - len(cells))
        data = cell.find(f"{_EXCEL}Data")
        text = "" if data is None else "".join(data.itertext())
        is_number = data is not None and text and data.get(f"{_EXCEL}Type") == "Number"
        check_shape(1, merged := int(cell.get(f"{_EXCEL}MergeAcross", 0)))
        cells += [float(text) if is_number else text, *[""] * merged]
    return cells
