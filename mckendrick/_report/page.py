"""A report as one HTML page that needs no other file, no script and no network."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from .. import __version__
from .._errors import InputError, UndefinedError
from .._model import printable
from .findings import Findings
from .pictures import Picture, svg
from .words import Table, caveats, one_unit, tables, verdict

STYLE = """
body { margin: 0 auto; padding: 1.5rem 1rem 3rem; max-width: 62rem; color: #222; background: #fff;
       font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 1.5rem; line-height: 1.25; margin: 0 0 1rem; }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .8rem; border-bottom: 1px solid #ddd; }
.verdict { font-size: 1.1rem; border-left: 4px solid #0072B2; padding: .1rem 1rem; background: #f3f8fb; }
.verdict p { margin: .6rem 0; }
.table { overflow-x: auto; margin: 0 0 1.6rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
h3 { font-size: 1rem; margin: 0 0 .3rem; }
th, td { padding: .3rem 1.4rem .3rem 0; text-align: left; vertical-align: top; border-bottom: 1px solid #e6e6e6; }
th { font-weight: 400; max-width: 16rem; }
thead th, .meaning, figcaption p, footer { color: #555; font-size: .9rem; }
.meaning { display: block; }
.figures th { max-width: 36rem; }
.pictures { display: grid; gap: 2rem; grid-template-columns: repeat(auto-fit, minmax(min(100%, 24rem), 1fr)); }
figure { display: flex; flex-direction: column; margin: 0; break-inside: avoid; }
figcaption p { margin: 0; }
img { width: 100%; height: auto; margin-top: auto; padding-top: .4rem; }
.years td, .years th { white-space: nowrap; text-align: right; }
ul { padding-left: 1.2rem; }
footer { margin-top: 2.5rem; }
@media (max-width: 30rem) { table { font-size: .9rem; } th, td { padding-right: .7rem; } th { max-width: 8rem; } }
"""

MEANINGS = {
    "Net reproduction R0": "The size of one generation over that of the last",
    "Spectral radius of K": "The same with each move to another state counted as a birth",
    "Intrinsic growth rate": "The long-run growth per {unit}",
    "Mean age of mothers": "At childbearing, in the stable population",
    "Generation time": "The time to grow by the factor R0",
    "Stable birth rate": "Births per head and {unit}, in the long run",
    "Momentum": "Final size over present size, if fertility moved to replacement now",
    "Estimated relative error": "Of the computation; the data's own errors are not included",
}
TYPE_NUMBER = (
    "A state's type reproduction number counts the births into it that one such birth leads to, "
    "by way of all the other states. It is 1 at replacement."
)


def _text(words: str) -> str:
    return escape(printable(words))


def html_table(table: Table, unit: str) -> str:
    head = "".join(f'<th scope="col">{_text(heading)}</th>' for heading in table.headings)
    rows = []
    for name, *cells in table.rows:
        meaning = ""
        if not head and name in MEANINGS:
            meaning = f'<span class="meaning">{MEANINGS[name].format(unit=unit)}</span>'
        values = "".join(f"<td>{_text(cell)}</td>" for cell in cells)
        rows.append(f'<tr><th scope="row">{_text(name)}{meaning}</th>{values}</tr>')
    caption = f"<h3>{_text(table.caption)}</h3>" if table.caption else ""
    if "Type reproduction number" in table.headings:
        caption += f'<p class="meaning">{TYPE_NUMBER}</p>'
    start = f"<table><thead><tr>{head}</tr></thead>" if head else '<table class="figures">'
    return "\n".join([f'{caption}<div class="table">{start}<tbody>', *rows, "</tbody></table></div>"])


def figure(picture: Picture) -> str:
    try:
        data = base64.b64encode(svg(picture)).decode()
        body = f'<p>{_text(picture.caption)}</p></figcaption><img alt="{_text(picture.title)}" '
        body += f'src="data:image/svg+xml;base64,{data}">'
    except (InputError, UndefinedError) as why:
        body = f"<p>Not drawn: {_text(str(why))}.</p></figcaption>"
    return f"<figure><figcaption><h3>{_text(picture.title)}</h3>{body}</figure>"


def _list(heading: str, items: Iterable[str]) -> list[str]:
    lines = [f"<li>{_text(item)}</li>" for item in dict.fromkeys(items)]
    return [f"<h2>{heading}</h2><ul>", *lines, "</ul>"] if lines else []


def document(
    title: str, verdict: list[str], warned: list[str], notes: Sequence[str], body: list[str], assumptions: list[str]
) -> str:
    """`body` is HTML, and the rest plain text. A warning that is among the notes is listed only there."""
    unlisted = [message for message in warned if not any(message.rstrip(".") in note for note in notes)]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_text(title)}</title><style>{STYLE}</style></head><body><main><h1>{_text(title)}</h1>",
            '<div class="verdict">',
            *(f"<p>{_text(sentence)}</p>" for sentence in verdict),
            "</div>",
            *_list("Warnings", unlisted),
            *body,
            *_list("Assumptions made in reading", notes),
            *_list("Assumptions of the model", assumptions),
            f"</main><footer>Made by mckendrick {__version__}.</footer></body></html>\n",
        ]
    )


def gallery(heading: str, figures: list[str]) -> list[str]:
    return [f'<h2>{heading}</h2><div class="pictures">', *figures, "</div>"]


def page(findings: Findings, figures: list[str], assumptions: list[str], warned: list[str]) -> str:
    body = [
        "<h2>Figures</h2>",
        *(html_table(table, one_unit(findings.unit)) for table in tables(findings)),
        *_list("Figures that do not exist", caveats(findings)),
        *gallery("Pictures", figures),
    ]
    return document(findings.title, verdict(findings), warned, findings.notes, body, assumptions)
