"""XML, such as the ECB's. No entity is ever expanded, and nothing outside the file is read."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ...errors import InputError
from .grids import Grid, Names, make_grid
from .limits import check_shape, decoding
from .records import records_grid

_ECB = "ecb.int/vocabulary/2002-08-01/eurofxref"
_EXCEL = "{urn:schemas-microsoft-com:office:spreadsheet}"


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
