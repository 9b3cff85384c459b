"""The warning for strings that no circuit hit."""

import warnings
from collections.abc import Sequence

from dss_hw._display import counted, first_few
from dss_hw.running._dataset import Dataset, data_of
from dss_hw.running._users_qubits import in_users_qubits

_LABELS_SHOWN = 10
# Up to this length, a label is easiest to recognize as it was written.
_LONGEST_LABEL = 8
# Above this function stand the public one, the wrapper that `taking` gives it, and the user's line.
_USERS_FRAME = 4


def warn_of_unmeasured(labels: Sequence[str], dataset: Dataset) -> None:
    """Call this from the public functions only, so that rounds of sampling stay quiet."""
    if labels:
        terms = in_users_qubits(labels, data_of(dataset))
        is_short = len(labels[0]) <= _LONGEST_LABEL
        written = f" ({first_few(labels, _LABELS_SHOWN)})" if is_short else ""
        warnings.warn(
            f"No circuit measured {counted(len(labels), 'Pauli string')}{written}: "
            f"{first_few(terms, _LABELS_SHOWN)}. Each counts as 0, which the bound allows for and "
            "the standard error does not. Plan for them, with enough shots. The result lists them "
            "all as `unmeasured`.",
            stacklevel=_USERS_FRAME,
        )
