"""The report as one HTML page that needs no other file. All text is escaped here."""

from base64 import b64encode
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from ...palette import BLUE, VERMILION
from .design import Effort
from .figure import PaperFigure, ResultTable
from .findings import FORMAT, UNTESTED, Finding, Results
from .verdicts import FAILS, HOLDS, RULE, UNDECIDED, VERDICTS, Judgement

_TITLE = "The paper's experiments in coop-gym"
_SIGNS = {HOLDS: "✓", UNDECIDED: "?", FAILS: "✗"}
_STYLE = f"""
body {{ font: 15px/1.45 system-ui, sans-serif; color: #222; background: white; max-width: 1180px;
  margin: 2em auto; padding: 0 1em }}
h2 {{ margin-top: 1.8em }} p, li {{ max-width: 58em }} img {{ max-width: 100% }}
nav a {{ margin-right: 1em; display: inline-block }} small {{ color: #555; display: block }}
.scroll {{ overflow-x: auto; margin: 1em 0 }} table {{ border-collapse: collapse; font-size: 13px }}
th, td {{ text-align: left; vertical-align: top; padding: .3em .6em; border-bottom: 1px solid #ddd }}
th {{ border-bottom: 2px solid #888; vertical-align: bottom }} summary {{ cursor: pointer; color: #555 }}
.holds, .fails, .undecided {{ white-space: nowrap; padding: .1em .35em; border-radius: 3px }}
.holds {{ background: {BLUE}33 }} .fails {{ background: {VERMILION}33 }} .undecided {{ background: #eee }}
td b, .numbers td {{ white-space: nowrap }}
.caveat {{ border: 2px solid {VERMILION}; padding: .6em 1em; font-weight: bold }}
"""


def tally(findings: Sequence[Finding]) -> str:
    count = Counter(finding.judgement.verdict for finding in findings)
    return (
        f"Of {len(findings)} claims: " + ", ".join(f"{name} {count[name]}" for name in VERDICTS[::-1]) + "."
    )


def render_page(results: Results, figures: Sequence[PaperFigure], pictures: Mapping[str, bytes]) -> str:
    """`pictures` holds each exhibit's PNG under its file name."""
    effort = results.effort
    links = {"claims": "Claims", "sensitivity": "Sensitivity"} | {each.name: each.title for each in figures}
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="format" content="{FORMAT}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_TITLE}</title><style>{_STYLE}</style><h1>{_TITLE}</h1>",
        f'<p class="caveat">{escape(effort.caveat)}</p>' if effort.caveat else "",
        _paragraph(
            "Mastronarde, Verde, Darsena, Scaglione and van der Schaar, “Transmitting important bits and "
            "sailing high radio waves”, as coop-gym models it. The paper's parameter table and figures were "
            "not available to us, and it used a scalable codec where we use H.264. A claim that fails here "
            "fails in our model; that does not show it to be wrong in the authors'."
        ),
        _paragraph(_sampling(effort, results.seed)),
        "<nav>" + "".join(f'<a href="#{escape(k)}">{escape(v)}</a>' for k, v in links.items()) + "</nav>",
        _claims(results.findings),
        _sensitivity(results),
        *(_exhibit(exhibit, pictures[f"{exhibit.name}.png"]) for exhibit in figures),
        "</html>\n",
    ]
    return "\n".join(parts)


def _sampling(effort: Effort, seed: int) -> str:
    count = {study: counts[0] for study, counts in effort.replicates.items()}
    return (
        f"This is a {effort.name} run with seed {seed}. Brackets, bands and whiskers are 95% intervals of "
        f"the mean over random topologies: {count['source']} for one source and {count['downlink']} for the "
        f"downlink, each of {effort.radio_slots:,} slots; {count['video']} for each video network, each of "
        f"{effort.episodes} episodes of {effort.episode_slots} slots and as many passes through the clips; "
        f"{count['prices']} for price against symbol rate; and {count['planning']} for the remarks on "
        f"planning. Prices are found to within {effort.price_tolerance:g}."
    )


def _claims(findings: Sequence[Finding]) -> str:
    rows = (
        [
            escape(each.claim.text) + _small(f"{each.claim.name}, {each.claim.section}. {each.claim.note}"),
            escape(each.claim.paper),
            _ours(each.judgement),
            escape(each.rule),
            _verdict(each.judgement),
            _verdict(each.auction) if each.auction else "",
        ]
        for each in findings
    )
    headers = [
        "claim",
        "paper",
        "ours, in the least favourable case",
        "accepted",
        "verdict",
        "with the auction",
    ]
    return "\n".join(
        [
            '<h2 id="claims">Claims</h2>',
            f"<p><b>{escape(tally(findings))}</b></p>",
            _paragraph(RULE),
            _paragraph(
                "Verdicts are for the paper's allocation; the last column is for ours. The sign ?+ marks an "
                "undecided claim whose means are all in range."
            ),
            _downloads("claims", "json", "csv"),
            _table(headers, rows),
            _paragraph("These statements get no verdict:"),
            "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in UNTESTED) + "</ul>",
        ]
    )


def _ours(judgement: Judgement) -> str:
    case = judgement.deciding
    lines = "".join(
        _small(f"{_SIGNS[each.verdict]} {each.label}: {each.estimate}, to be {each.condition.accepted}")
        for each in judgement.cases
    )
    more = f"<details><summary>all cases</summary>{lines}</details>" if len(judgement.cases) > 1 else ""
    return f"<b>{escape(str(case.estimate))}</b>{_small(f'{case.condition.quantity}; {case.label}')}{more}"


def _verdict(judgement: Judgement) -> str:
    cases = _small(f"{judgement.tally} cases hold") if len(judgement.cases) > 1 else ""
    return _marked(judgement, judgement.verdict) + cases


def _marked(judgement: Judgement, text: str) -> str:
    sign = _SIGNS[judgement.verdict] + "+" * judgement.leans
    return f'<span class="{judgement.verdict}">{sign} {escape(text)}</span>'


def _sensitivity(results: Results) -> str:
    def cell(judgement: Judgement) -> str:
        case = judgement.deciding
        hint = escape(f"{case.condition.quantity}; {case.label}: {case.estimate}")
        mean = _small(f"{case.estimate.mean:.3g}")
        return f'<div title="{hint}">{_marked(judgement, judgement.tally)}{mean}</div>'

    doubted = [each for each in results.findings if not each.holds]
    rows = (
        [escape(each.claim.name), *map(cell, [each.judgement, *each.sensitivity.values()])]
        for each in doubted
    )
    counts, rescued = results.effort.replicates, sum(bool(each.holds_with) for each in doubted)
    return "\n".join(
        [
            '<h2 id="sensitivity">Sensitivity</h2>',
            f"<p><b>Of the {len(doubted)} that do not hold, {rescued} do at some other setting.</b></p>",
            _paragraph(
                "Each is judged again, by the same rule, at every setting of one fixed grid. A setting "
                "changes one of our assumptions; the codec and the GOP stay as they are. A cell gives the "
                "verdict, the cases that hold, and the mean of the least favourable case, whose interval "
                f"shows on hovering. A setting has only {counts['video'][1]} topologies for video and "
                f"{counts['source'][1]} for one source, so more is undecided. A tick shows that a claim can "
                "hold, not that the paper used that setting, and intervals are not widened for the number "
                "of settings tried. Where a setting cannot affect a claim, the default result is repeated."
            ),
            _downloads("sensitivity", "csv"),
            _table(["claim", "defaults", *results.grid], rows),
        ]
    )


def _exhibit(exhibit: PaperFigure, picture: bytes) -> str:
    width = round(100 * exhibit.figure.get_figwidth())
    return "\n".join(
        [
            f'<h2 id="{escape(exhibit.name)}">{escape(exhibit.title)}</h2>',
            _paragraph(exhibit.caption),
            f'<img alt="{escape(exhibit.title)}" width="{width}" '
            f'src="data:image/png;base64,{b64encode(picture).decode()}">',
            *map(_text_table, exhibit.tables),
            _downloads(exhibit.name, "png", "pdf", "csv"),
        ]
    )


def _text_table(table: ResultTable) -> str:
    return f'<div class="numbers">{_table(table.headers, (map(escape, row) for row in table.rows))}</div>'


def _table(headers: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Headers are text, and cells are HTML."""
    head = "".join(f"<th>{escape(header)}</th>" for header in headers)
    body = "\n".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>\n{body}</table></div>'


def _downloads(name: str, *suffixes: str) -> str:
    files = (escape(f"{name}.{suffix}") for suffix in suffixes)
    return "<p>" + " · ".join(f'<a href="{file}">{file}</a>' for file in files) + "</p>"


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _small(text: str) -> str:
    return f"<small>{escape(text)}</small>"
