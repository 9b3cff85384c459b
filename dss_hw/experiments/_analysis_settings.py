"""How a run is to be analyzed, kept in its folder so that the folder alone repeats the result."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from dss_hw._storage import Format
from dss_hw._text import PathLike
from dss_hw.analysis._estimate import Estimate
from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import chosen_operator, mean_estimate
from dss_hw.analysis._options import AnalysisOptions, Criteria
from dss_hw.analysis._provenance import Pilot
from dss_hw.analysis._verification import Verification, verification_of
from dss_hw.experiments._headings import Headings
from dss_hw.observables._observable import Observable, as_operator
from dss_hw.observables._operator import Operator
from dss_hw.running._dataset import Dataset, data_of
from dss_hw.running._folder import RunFolder

_FORMAT = Format("analysis", version=3)


@dataclass(frozen=True, eq=False, kw_only=True)
class AnalysisSettings(AnalysisOptions):
    """What turns a dataset into the result that its call returned.

    Attributes:
        criteria: What a variance is judged by; None for a plain estimate.
        may_look_again: Sampling was to go on until the verdict was clear.
        headings: For a table of estimates.
    """

    criteria: Criteria | None = None
    postselect: list[tuple[Operator, float]] | None = None
    may_look_again: bool = False
    pilot: Pilot = Pilot()
    headings: Headings | None = None
    took_the_shots = True

    def with_headings(self, headings: Headings | None) -> "AnalysisSettings":
        return dataclasses.replace(self, headings=headings)

    def apply(
        self, dataset: Dataset, observable: Observable | None = None
    ) -> Estimate | Verification:
        if self.criteria is None:
            return self.estimate(dataset, observable)
        return self.verification(dataset, observable)

    def estimate(self, dataset: Dataset, observable: Observable | None = None) -> Estimate:
        data = data_of(dataset)
        expectations = Expectations(data, [chosen_operator(data, observable)], self)
        return Estimate(mean_estimate(expectations, self.pilot), dataset)

    def verification(self, dataset: Dataset, observable: Observable | None = None) -> Verification:
        return verification_of(
            dataset, chosen_operator(data_of(dataset), observable), self,
            self.criteria or Criteria(), may_look_again=self.may_look_again,
            pilot=self.pilot,
        )  # fmt: skip

    def write(self, folder: PathLike) -> None:
        fields = {
            "criteria": self.criteria and dataclasses.asdict(self.criteria),
            "postselect": [(o.to_dict(), value) for o, value in self.postselect or ()] or None,
            "may_look_again": self.may_look_again,
            "pilot_shots": self.pilot.shots,
            "pilot_seconds": self.pilot.seconds,
            "headings": self.headings and dataclasses.asdict(self.headings),
        }
        _FORMAT.write_json(Path(folder) / "analysis.json", fields)

    @classmethod
    def read(cls, folder: PathLike, target: str) -> "AnalysisSettings":
        """Return the folder's settings, or the defaults for a plan with this target."""
        run, point = RunFolder.holding(folder)
        if not (path := run.path / "analysis.json").exists():
            return cls(criteria=Criteria() if target == "variance" else None)
        with _FORMAT.read_json(path) as fields:
            criteria, symmetries = fields.pop("criteria"), fields.pop("postselect")
            postselect = symmetries and [(as_operator(terms), value) for terms, value in symmetries]
            pilot = Pilot(fields.pop("pilot_shots"), fields.pop("pilot_seconds", 0))
            criteria = criteria and Criteria(**criteria)
            headings = fields.pop("headings", None)
            fields["headings"] = Headings(**headings) if headings and point is None else None
            return cls(criteria=criteria, postselect=postselect, pilot=pilot, **fields)
