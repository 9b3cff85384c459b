"""Observables from files."""

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from dss_hw._errors import InputError, one_of
from dss_hw._text import LineError, PathLike, decode, naming, read_bytes
from dss_hw.observables._observable import Observable
from dss_hw.observables._operator import not_hermitian
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables.formats._collecting import Order, Parsed
from dss_hw.observables.formats._document import Document
from dss_hw.observables.formats._foreign import NATURE_FILES, refuse_binary, refuse_text
from dss_hw.observables.formats._hdf5 import dataset_bytes, is_hdf5
from dss_hw.observables.formats._json import parse_json_terms
from dss_hw.observables.formats._numbers import NumberReader
from dss_hw.observables.formats._recognition import PARSERS, recognize
from dss_hw.observables.formats._tables import only_cell

FORMATS = tuple(PARSERS)
QUBIT_ORDERS = ("left", "right")


@dataclasses.dataclass(frozen=True)
class ObservableFile:
    """A file's observable, and how it was read.

    Attributes:
        order_note: One sentence that states which qubit order was assumed.
        weights: The importance of each label, if the file or a second one gave any.
    """

    observable: Observable
    format: str
    order_note: str
    weights: dict[str, float] | None = None


def read_observable(
    path: PathLike,
    *,
    format: str | None = None,
    qubit_order: str | None = None,
    key: str | None = None,
) -> Observable:
    """Read an observable saved by OpenFermion, HamLib, Cirq, Qiskit or PennyLane, or a table.

    By default qubit 0 is the left letter of the file's labels, except in Qiskit's SparsePauliOp. A
    list of pairs has no default.

    Args:
        format: Overrides the format that is recognized from the content.
        qubit_order: Whether qubit 0 is the `"left"` or the `"right"` letter of a label.
        key: Chooses among the operators of an HDF5 or JSON file.

    >>> _ = Path("h.txt").write_text("0.5 [X0 X1] +\\n-1.0 [Z1]")
    >>> dss_hw.read_observable("h.txt")
    dss_hw.Observable({'XX': 0.5, 'IZ': -1.0})
    """
    return load_observable_file(path, format=format, qubit_order=qubit_order, key=key).observable


def load_observable_file(
    path: PathLike,
    *,
    format: str | None = None,
    qubit_order: str | None = None,
    key: str | None = None,
    weights_path: PathLike | None = None,
) -> ObservableFile:
    if format is not None:
        one_of("format", format, FORMATS)
    if qubit_order is not None:
        one_of("qubit_order", qubit_order, QUBIT_ORDERS)
    if key is not None and not isinstance(key, str):
        raise InputError(f"key must be the name of a dataset, not {key!r}.")
    format, parsed = _parse(path, format, key)
    with naming(path):
        is_mirrored, order_note = _resolved_order(parsed.order, qubit_order)
        terms = parsed.terms
        if is_mirrored:
            strings = PauliStrings.from_codes(terms.strings.codes()[:, ::-1])
            is_from_qiskit = parsed.order == "qiskit"
            terms = dataclasses.replace(terms, strings=strings, is_from_qiskit=is_from_qiskit)
        if parsed.order == "unstated" and qubit_order is None:
            terms = dataclasses.replace(terms, is_order_assumed=True)
        try:
            observable = Observable(terms)
        except InputError as error:
            if not terms.coefficients.imag.any():
                raise
            raise _not_hermitian(parsed) from error
    weights = parsed.weights
    if weights_path is not None:
        if format not in ("strings", "huang") or weights is not None:
            raise InputError(
                f"{path} already has coefficients or weights. A weights file goes with a file of "
                "strings only: leave it out."
            )
        weights = _read_weights(weights_path, len(terms.strings))
    by_label = None if weights is None else _by_label(terms.strings, weights)
    if parsed.left_out:
        warnings.warn(f"{path}: {parsed.left_out}", stacklevel=3)
    return ObservableFile(observable, format, order_note, by_label)


def _parse(path: PathLike, format: str | None, key: str | None) -> tuple[str, Parsed]:
    source = path
    if format == "hdf5" or (format is None and is_hdf5(path)):
        with naming(path):
            data = dataset_bytes(path, key)
        format, source = "hdf5", f"{path}, key {key}"
    else:
        data = read_bytes(path)
        with naming(path):
            refuse_binary(data)
    # Cirq's qubit names are the only data that may hold more than ASCII.
    document = Document(decode(data, source, lenient=b'"NamedQubit"' not in data), format)
    del data
    with naming(source):
        refuse_text(document.text, NATURE_FILES)
        format = format or recognize(document)
        if format == "json":
            return format, parse_json_terms(document, key)
        if key is not None and format != "hdf5":
            raise InputError(
                "A key chooses a dataset in an HDF5 file, or a sum in a JSON record. Leave it out "
                "here."
            )
        try:
            return format, PARSERS[format](document)
        except LineError as error:
            is_tabular = format in ("table", "spreadsheet", "alternating", "strings")
            if is_tabular and not document.header and error.line == document.body[0].number:
                error.cause += " If this line is a title or a header, start it with #."
            raise


def _resolved_order(order: Order, requested: str | None) -> tuple[bool, str]:
    """Return whether labels must be mirrored, and the sentence that says so."""
    if order in ("numbered", "named"):
        if requested == "right":
            raise InputError(
                "This file numbers or names its qubits, so it has no labels to read from the "
                "right. Leave out qubit_order (--qubit-order)."
            )
        return False, f"Qubits are {order} as in the file."
    if order == "qiskit":
        if requested == "left":
            raise InputError(
                "In Qiskit's labels qubit 0 is the rightmost letter. Leave out qubit_order "
                "(--qubit-order), or save to_list() to read the labels from the left."
            )
        return True, "Qubit 0 is the rightmost letter of the file's labels, as in Qiskit."
    if requested is not None:
        sentence = f"Qubit 0 is the {requested}most letter of the file's labels, as requested."
        return requested == "right", sentence
    if order == "disputed":
        raise InputError(
            "A list of pairs does not show its qubit order, and a record's remark on it is not "
            "interpreted. Give qubit_order (--qubit-order): 'right' if the labels are Qiskit's, or "
            "'left' if qubit 0 is the leftmost letter."
        )
    return False, "Qubit 0 is assumed to be the leftmost letter of the file's labels."


def _not_hermitian(parsed: Parsed) -> LineError:
    """Name the worst term as the file wrote it, which `Observable` cannot do."""
    strings, coefficients = parsed.terms.strings, parsed.terms.coefficients
    _, place = strings.distinct()
    is_worst = place == abs(np.bincount(place, coefficients.imag)).argmax()
    row = int(np.flatnonzero(is_worst & (coefficients.imag != 0))[0])
    return LineError(parsed.lines[row], not_hermitian(strings, row, coefficients[is_worst].sum()))


def _read_weights(path: PathLike, count: int) -> list[float]:
    document = Document(decode(read_bytes(path), path, lenient=True))
    numbers = NumberReader()
    with naming(path):
        weights = [numbers.weight(only_cell(row, "weight"), row.number) for row in document.lines]
        if len(weights) != count:
            raise InputError(
                f"There are {len(weights):,} weights for {count:,} strings. Give one for each, in "
                "the same order."
            )
    return weights


def _by_label(strings: PauliStrings, weights: Sequence[float]) -> dict[str, float]:
    """Add up the weights of a repeated string. The identity needs no shots, so it has none."""
    distinct, place = strings.distinct()
    is_measured = distinct.weights() > 0
    totals = np.bincount(place, weights)[is_measured]
    return dict(zip(distinct[is_measured].labels(), totals.tolist(), strict=True))
