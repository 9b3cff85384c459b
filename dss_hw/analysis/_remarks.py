"""What a result must say of its corrections, where they could not be made in full."""

import math
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from dss_hw._display import counted, first_few
from dss_hw._weights import Weights
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._view import View
from dss_hw.devices._device import qubit_name
from dss_hw.mitigation._miss import NO_NOISE
from dss_hw.mitigation._zne_fit import NO_DECAY, DecayFit
from dss_hw.running._data import RunData

NO_CALIBRATION = (
    "These shots came without calibration circuits, so nothing could be mitigated, and the values "
    "are raw."
)
# Mitigation takes many a value a little past its observable's range. This far deserves a note.
_FAR_OUTSIDE = 1.25


def lacks_calibration(data: RunData, options: AnalysisOptions) -> bool:
    """Whether the device is known to be noisy. A call that took its own shots raw meant to."""
    is_noisy = data.plan.device.calibration is not None and not data.is_ideal
    is_meant = options.took_the_shots and data.seconds is not None
    return is_noisy and not is_meant and not data.calibration_shots


def notes_on_view(view: View, weights: Weights, qubits: Sequence[cirq.Qid]) -> Iterator[str]:
    """The weights are those of the observables."""
    fit = view.source
    if isinstance(fit, DecayFit) and fit.miss is not NO_NOISE:
        if fit.lacks_decay:
            yield (
                f"{NO_DECAY}, and the error bars allow for the predicted loss. Check that the "
                "sampler's compiler does not cancel the repeated gates."
            )
        if not fit.miss.shots:
            yield str(fit.miss)
        if fit.on_dead_qubits.any() and math.isfinite(fit.miss.offset.stderr):
            dead = [qubit_name(qubits[i]) for i in np.flatnonzero(fit.miss.dead).tolist()]
            yield (
                f"The control circuit keeps no signal on these qubits: {first_few(dead)}. A Pauli "
                "string on them may have any value, so exclude them."
            )
    if lost := int(view.lost.sum()):
        yield (
            f"Noise left too little signal to correct {counted(lost, 'Pauli string')}, which "
            "widens the error bars. Exclude the worst qubits, or take more calibration shots."
        )
    if (abs(view.means @ weights) > _FAR_OUTSIDE * abs(weights).sum(axis=0) + 1e-9).any():
        yield (
            "A value lies well outside the range of its observable, since the corrections amplify "
            "the noise. Go by its error bar, and take more shots or better qubits."
        )
