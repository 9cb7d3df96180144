"""The report as one HTML page that needs no other file. Its text is in templates/."""

from base64 import b64encode
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...palette import BLUE, VERMILION
from .figure import PaperFigure
from .findings import FORMAT, UNTESTED, Finding, StudyResults
from .verdicts import RULE, VERDICTS, Judgement

KEY_FIGURES = ("far-user", "cooperation")  # The rest are folded.


def tally(findings: Sequence[Finding]) -> str:
    fitted = sum(finding.holds and bool(finding.fitted) for finding in findings)
    present = _counts(finding.judgement for finding in findings)
    strict = _counts(finding.strict or finding.judgement for finding in findings)
    relaxed = " and ".join(finding.claim.name for finding in findings if finding.strict)
    return (
        f"Of {len(findings)} claims: {present}. Settings were fitted to {fitted} of those that hold."
        + f" Under the strict reading of {relaxed}: {strict}." * bool(relaxed)
    )


def _counts(judgements: Iterable[Judgement]) -> str:
    count = Counter(judgement.verdict for judgement in judgements)
    return ", ".join(f"{name} {count[name]}" for name in VERDICTS[::-1])


def render_page(results: StudyResults, figures: Sequence[PaperFigure], pictures: Mapping[str, bytes]) -> str:
    """`pictures` holds each figure's PNG under its file name."""
    templates = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.globals.update(FORMAT=FORMAT, RULE=RULE, UNTESTED=UNTESTED, BLUE=BLUE, VERMILION=VERMILION)
    templates.globals.update(KEY_FIGURES=KEY_FIGURES, tally=tally, b64encode=b64encode)
    return templates.get_template("report.html").render(results=results, figures=figures, pictures=pictures)
