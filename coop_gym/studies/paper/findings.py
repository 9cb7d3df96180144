"""Runs the experiments, judges every claim, and tries the grid for those that do not hold."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from . import claims_radio, claims_video
from .design import ALLOCATIONS, Data, StudyEffort
from .measure_video import under
from .models import DEFAULTS, NEITHER
from .studies import run_studies, studies
from .verdicts import HOLDS, Case, Claim, Judgement, judge

FORMAT = 1  # of every file in a report
CLAIMS = (*claims_radio.CLAIMS, *claims_video.CLAIMS)
UNTESTED = (
    "Single-source results do not depend on the symbol rate: true by construction, as no rate in bits "
    "per symbol does.",
    "Cooperation is never slower than direct transmission, and so raises the mean rate: true by "
    "construction, as the AP chooses it only when it is faster.",
    "Recruitment takes four control messages for each source, however many relays answer: true by "
    "construction of the protocol.",
    "Randomised codes fade like L independent channels once more than L nodes relay, and prices for each "
    "state close the duality gap: results that the paper cites from other work.",
    "The joint problem grows exponentially with users and links, and the decomposed one does not: a count "
    "of states, with nothing to estimate.",
    "The reasons that the paper gives for its effects, such as coarser sets of feasible allocations. "
    "We test the effects.",
)


@dataclass(frozen=True)
class Finding:
    claim: Claim
    judgement: Judgement  # at the defaults, under the paper's allocation
    auction: Judgement | None  # for claims about the video networks
    sensitivity: dict[str, Judgement]  # by setting; empty if the claim holds
    ablations: dict[str, Judgement] = field(default_factory=dict)  # with parts of the model left out
    fitted: str = ""  # what was chosen to meet the claim, if anything
    strict: Judgement | None = None  # for a claim whose rule was relaxed

    @property
    def note(self) -> str:
        fitted = f"Not independent evidence: {self.fitted} were fitted to this claim." if self.fitted else ""
        return f"{self.claim.note} {fitted}".strip()

    @property
    def holds(self) -> bool:
        return self.judgement.verdict == HOLDS

    @property
    def holds_with(self) -> list[str]:
        return [label for label, judgement in self.sensitivity.items() if judgement.verdict == HOLDS]

    @property
    def rule(self) -> str:
        return "; ".join(f"{each.quantity} {each.accepted}" for each in self.claim.conditions)


@dataclass(frozen=True)
class StudyResults:
    effort: StudyEffort
    seed: int
    data: dict[str, Data]  # by study, at the defaults
    grid: dict[str, dict[str, Data]]  # by setting, then by study
    ablations: dict[str, dict[str, Data]] = field(default_factory=dict)  # likewise

    @cached_property
    def findings(self) -> list[Finding]:
        return [self._finding(claim) for claim in CLAIMS]

    def _finding(self, claim: Claim) -> Finding:
        def judged(
            data: dict[str, Data], allocation: str = ALLOCATIONS[0], claim: Claim = claim
        ) -> Judgement:
            return judge(claim, under(data[claim.study], allocation))

        judgement = judged(self.data)
        auction = judged(self.data, ALLOCATIONS[1]) if claim.study == "video" else None
        grid = {} if judgement.verdict == HOLDS else self.grid
        sensitivity, ablations = (
            {label: judged(data) for label, data in each.items()} for each in (grid, self.ablations)
        )
        fitted = self.effort.model.fitted.get(claim.name, "")
        strict = judged(self.data, claim=replace(claim, conditions=claim.strict)) if claim.strict else None
        return Finding(claim, judgement, auction, sensitivity, ablations, fitted, strict)


def compute(
    pool: Executor, effort: StudyEffort, seed: int, progress: Callable[[str, int, int], None]
) -> StudyResults:
    """`progress` takes the stage's name, its jobs done and its jobs in all."""
    run = partial(run_studies, pool, effort, seed)
    data = run([DEFAULTS], list(studies(effort)), partial(progress, "Experiments"))[DEFAULTS.label]
    doubted = {each.claim.study for each in StudyResults(effort, seed, data, {}).findings if not each.holds}
    grid = run(effort.grid, sorted(doubted), partial(progress, "Sensitivity"))
    ablations = {}
    if variants := effort.model.ablations:
        own = run(variants, list(data), partial(progress, "Ablations"))
        # One that does not run the radio's studies shares its radio with the defaults or with NEITHER.
        ablations = {v.label: (data if v.radio else own[NEITHER.label]) | own[v.label] for v in variants}
    return StudyResults(effort, seed, data, {label: data | own for label, own in grid.items()}, ablations)


def claim_records(results: StudyResults) -> list[dict[str, Any]]:
    """The content of claims.json."""
    return [
        {
            "format": FORMAT,
            "run": results.effort.name,
            "model": results.effort.model.name,
            "seed": results.seed,
            "id": finding.claim.name,
            "section": finding.claim.section,
            "claim": finding.claim.text,
            "paper": finding.claim.paper,
            **_judgement_record(finding.judgement),
            "rule": finding.rule,
            "note": finding.note,
            "fitted": bool(finding.fitted),
            "auction": finding.auction and _judgement_record(finding.auction),
            "strict": finding.strict and _judgement_record(finding.strict),
            "holds_with": finding.holds_with,
            "sensitivity": _setting_records(finding.sensitivity),
            "ablations": _setting_records(finding.ablations),
        }
        for finding in results.findings
    ]


def _setting_records(judgements: dict[str, Judgement]) -> list[dict[str, Any]]:
    return [{"setting": label, **_judgement_record(judgement)} for label, judgement in judgements.items()]


def _judgement_record(judgement: Judgement) -> dict[str, Any]:
    return {
        **_case_record(judgement.deciding),
        "leans": judgement.leans,
        "replicates": judgement.replicates,
        "cases": [_case_record(case) for case in judgement.cases],
    }


def _case_record(case: Case) -> dict[str, Any]:
    return {
        "ours": case.estimate.mean,
        "interval": [case.estimate.low, case.estimate.high],
        "quantity": case.condition.quantity,
        "case": case.label,
        "accepted": str(case.condition.accepted),
        "verdict": case.verdict,
        "holds": case.verdict == HOLDS,
    }
