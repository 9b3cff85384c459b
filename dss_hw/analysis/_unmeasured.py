"""The warning for strings that no circuit hit."""

import warnings
from collections.abc import Sequence

from dss_hw._display import counted, first_few
from dss_hw.running._bases import BasesData, bases_for
from dss_hw.running._data import RunData
from dss_hw.running._dataset import Dataset, data_of

_LABELS_SHOWN, _BASES_SHOWN, _MOST_GROUPED = 10, 30, 5000
# Up to this length, a label is easiest to recognize as it was written.
_LONGEST_LABEL = 8
# Above this function stand the public one, the wrapper that `taking` gives it, and the user's line.
_USERS_FRAME = 4


def warn_of_unmeasured(labels: Sequence[str], dataset: Dataset) -> None:
    """Call this from the public functions only, so that rounds of sampling stay quiet."""
    if labels:
        shown = data_of(dataset).in_users_qubits(labels[:_LABELS_SHOWN])
        terms = [*shown, *labels[_LABELS_SHOWN:]]
        is_short = len(labels[0]) <= _LONGEST_LABEL
        written = f" ({first_few(labels, _LABELS_SHOWN)})" if is_short else ""
        warnings.warn(
            f"No circuit measured {counted(len(labels), 'Pauli string')}{written}: "
            f"{first_few(terms, _LABELS_SHOWN)}. Each counts as 0, which the bound allows for and "
            "the standard error does not. Plan for them, with enough shots. The result lists them "
            + " ".join(["all as `unmeasured`.", *missing_bases(labels, data_of(dataset))]),
            stacklevel=_USERS_FRAME,
        )


def missing_bases(labels: Sequence[str], data: RunData) -> tuple[str, ...]:
    """Return a note that tells those who choose their own bases which ones to add."""
    if not labels or not isinstance(data, BasesData):
        return ()
    if len(labels) > _MOST_GROUPED:
        return (
            f"Bases are missing for {len(labels):,} strings, such as {bases_for(labels[-1:])[0]}.",
        )
    return (f"The missing bases are {first_few(bases_for(labels), _BASES_SHOWN)}.",)
