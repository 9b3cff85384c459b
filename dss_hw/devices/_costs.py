"""Device time: what a job, a circuit and a shot cost."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rates:
    """Seconds, as a device states them. None leaves one to Google's model."""

    job: float | None = None
    circuit: float | None = None
    shot: float | None = None


@dataclass(frozen=True)
class Clock:
    """Times for circuits on `width` qubits.

    Without stated rates they are those of cirq_google's `runtime_estimator`, which gives only
    totals, and only for circuits that are already built.
    """

    rates: Rates
    width: int

    @property
    def job(self) -> float:
        return 1.5 if self.rates.job is None else self.rates.job

    def circuit(self, moments: float) -> float:
        """Return the time to load one circuit of a large batch."""
        if self.rates.circuit is not None:
            return self.rates.circuit
        return (self.width / 8 * moments / 125 + self.width / 12) / 5

    def shot(self, moments: float, *, alone: bool = False) -> float:
        if self.rates.shot is not None:
            return self.rates.shot
        per_second = 24000 / (0.9 + self.width / 38) / (0.9 + moments / 5000)
        in_batch = 0.72 * (1 - (self.width - 25) / 40 if self.width < 55 else 0.25)
        return 1 / (per_second * (1 if alone else in_batch))

    def batch(self, circuits: int, moments: float, repetitions: int) -> float:
        """Return the time of one job, whose circuits have so many moments on average."""
        # Google's processors take as long to load one circuit as five.
        loaded = max(circuits, 5) if self.rates.circuit is None else circuits
        shots = circuits * repetitions * self.shot(moments, alone=circuits == 1)
        return self.job + loaded * self.circuit(moments) + shots
