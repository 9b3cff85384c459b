"""Small jobs that find a processor's rates, so that a budget in seconds holds by its own clock.

A round cannot be cut short once it proves slow, since its twins run at mirrored times.
"""

from collections.abc import Callable, Iterator, Sequence

from dss_hw.devices._capacity import Limits
from dss_hw.devices._costs import Clock, JobTime
from dss_hw.running._schedule import Schedule, Slot

# Google's processors take as long to load one circuit as five.
_FEW = 5
# A rate is known once it has added this share of the budget to a job, or half the job's own time.
_SHARE = 0.015
# No more than this share of the budget goes to them. One job alone gives a factor on the model.
_MOST_SHARE = 0.4
_MOST_GROWTH = 30


def timing_jobs(
    run: Callable[[Sequence[Slot]], JobTime | None],
    schedule: Schedule,
    model: Clock,
    limits: Limits,
    seconds: float,
) -> Iterator[JobTime]:
    """Time a few of a round's circuits, then more shots of them, and then more circuits."""
    slots = [slot for job in schedule for slot in job]

    def timed(circuits: int, repetitions: int) -> JobTime | None:
        some = (slots[(2 * i + 1) * len(slots) // (2 * circuits)] for i in range(circuits))
        return run([Slot(slot.purpose, slot.unit, slot.twin, repetitions) for slot in some])

    expected = max(model.batch(_FEW, 0, 1), 1e-9)
    if expected > _MOST_SHARE * seconds or not (base := timed(_FEW, 1)):
        return
    yield base
    # All of them take about four times as long as the first.
    if 4 * base.seconds > _MOST_SHARE * seconds:
        return
    wanted = max(_SHARE * seconds, base.seconds / 2)
    # No job is larger than the round's own, which are known to fit.
    most_circuits = max(*map(len, schedule), 2 * _FEW) - _FEW
    for guess, most, job in (
        (_FEW * model.shot(0), limits.shots // _FEW, lambda more: timed(_FEW, more)),
        (model.circuit(0), most_circuits, lambda more: timed(_FEW + more, 1)),
    ):
        more = wanted / max(guess * max(base.seconds / expected, 1), 1e-9)
        while time := job(max(round(min(more, most)), 2)):
            yield time
            if (added := time.seconds - base.seconds) > wanted / 2 or more >= most:
                break
            more *= wanted / max(added, wanted / _MOST_GROWTH)
