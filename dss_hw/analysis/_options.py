"""The options of an analysis, checked."""

from dataclasses import dataclass

from dss_hw._errors import confidence_level, finite_number, positive_number
from dss_hw._options import Options, option
from dss_hw.observables._symmetries import Symmetries


@dataclass(frozen=True, eq=False, kw_only=True)
class PostselectOption(Options):
    """The option of symmetry verification."""

    postselect: Symmetries | None = option(
        None,
        "Symmetry verification: the state's particle number, or a list of (observable, value) "
        "pairs. Errors that break it are removed, so a state that lacks it gets a wrong value.",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class AnalysisOptions(PostselectOption):
    """The corrections that an analysis applies."""

    mitigate: bool = option(
        True, "Correct for the errors that the dataset's calibration circuits show, if any."
    )
    took_the_shots = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Criteria(Options):
    """What a verdict is judged by."""

    tolerance: float = option(0.1, "The largest var[H] that counts as verified.")
    confidence: float = option(0.95, "The level at which the verdict's claims hold together.")
    first_excited: float | None = option(
        None,
        "A lower bound on every excited energy that the state can populate. It turns "
        '"an eigenstate" into a statement about the ground state.',
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("tolerance", positive_number("tolerance", self.tolerance))
        self._set("confidence", confidence_level(self.confidence))
        if self.first_excited is not None:
            self._set("first_excited", finite_number("first_excited", self.first_excited))
