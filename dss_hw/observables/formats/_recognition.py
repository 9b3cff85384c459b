"""Which format a file is in, judged by its content.

A wrong guess cannot give a wrong observable: every parser accounts for each line, or refuses.
"""

import re
from collections.abc import Callable

from dss_hw._errors import InputError
from dss_hw.observables.formats._cells import filled_cells
from dss_hw.observables.formats._cirq import parse_cirq
from dss_hw.observables.formats._collecting import Parsed
from dss_hw.observables.formats._document import Document
from dss_hw.observables.formats._foreign import TEXT_FILES, refuse_text
from dss_hw.observables.formats._huang import parse_huang
from dss_hw.observables.formats._json import parse_json_terms
from dss_hw.observables.formats._numbered import has_numbered_rows, is_numbered_row
from dss_hw.observables.formats._numbers import value_of
from dss_hw.observables.formats._openfermion import OPERATOR_HEADING, parse_openfermion
from dss_hw.observables.formats._pennylane import PAULI_CALL, is_one_sum, parse_pennylane
from dss_hw.observables.formats._printed import parse_pairs, parse_qiskit
from dss_hw.observables.formats._tables import parse_alternating, parse_strings, parse_table


def _parse_spreadsheet(document: Document) -> Parsed:
    """It differs from the other formats only in `Document.brackets`."""
    format = recognize(document)
    return PARSERS[format if format in ("json", "alternating") else "table"](document)


PARSERS: dict[str, Callable[[Document], Parsed]] = {
    "openfermion": parse_openfermion,
    "hdf5": parse_openfermion,
    "cirq": parse_cirq,
    "qiskit": parse_qiskit,
    "pairs": parse_pairs,
    "pennylane": parse_pennylane,
    "table": parse_table,
    "spreadsheet": _parse_spreadsheet,
    "json": parse_json_terms,
    "alternating": parse_alternating,
    "strings": parse_strings,
    "huang": parse_huang,
}

# PennyLane's reading of this row subtracts the number, and a table's multiplies by it.
_CALLS_THEN_NUMBER = re.compile(r"(?:[XYZ]\([0-9]++\)[ *@]*+)++(?<= )[+-][0-9.][-+0-9.e]*+", re.I)


def recognize(document: Document) -> str:
    if re.match(r"\s*+(?:\[\s*+)?\{", document.text):
        return "cirq" if '"cirq_type"' in document.text else "json"
    refuse_text(document.text, TEXT_FILES)
    top = [line.text[:10_000].strip() for line in document.body[:4]]
    opening = "\n".join(top)
    if re.fullmatch(r"\[\s*+\]", opening):
        raise InputError(
            "[] is 1 to OpenFermion, but 0 as a list of pairs. Say which with format= (--format): "
            "openfermion or pairs."
        )
    if opening.lower().startswith("sparsepauliop"):
        return "qiskit"
    if re.match(r"""\[\s*+[(\['"]""", opening):
        return "pairs"
    if re.search(PAULI_CALL, opening, re.I):
        if _CALLS_THEN_NUMBER.fullmatch(opening):
            raise InputError(
                "The last number could be a coefficient or a constant. Say which with format= "
                "(--format): table for a coefficient, or pennylane for a constant."
            )
        are_rows = has_numbered_rows(document) and (
            document.header or all(map(is_numbered_row, document.body[:4]))
        )
        return "table" if are_rows and not is_one_sum(document) else "pennylane"
    has_brackets = re.search(r"(?<![IXYZixyz])\[[^\[\]]*+\]", opening)
    if opening == "0" or OPERATOR_HEADING.match(opening) or has_brackets:
        return "openfermion"
    if has_numbered_rows(document):
        return "table"
    rows = [filled_cells(line) for line in top]
    if re.fullmatch("[0-9]+", " ".join(rows[0])) and any(len(row) > 2 for row in rows):
        return "huang"
    if len(rows[0]) == 1 and any(len(row) == 1 and value_of(row[0]) is not None for row in rows):
        return "alternating"
    has_columns = document.names_coefficients or any(len(row) > 1 for row in rows)
    return "table" if has_columns else "strings"
