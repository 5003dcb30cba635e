"""The report as one HTML page. Mathematics is MathML, so the page has no script and fetches nothing."""

import html
import re
from collections.abc import Sequence
from typing import Any

from defusedxml import ElementTree
from latex2mathml.converter import convert

from .equation import VERDICTS, Equation

_ELEMENTS = (
    "math mrow mi mn mo mtext mspace msub msup msubsup mfrac msqrt mroot mover munder munderover mstyle mtable "
    "mtr mtd menclose"
)
_ATTRIBUTES = (
    "stretchy",
    "fence",
    "form",
    "width",
    "mathvariant",
    "accent",
    "displaystyle",
    "linethickness",
    "minsize",
    "maxsize",
)
_STYLE = """
:root { color-scheme: light dark; --agrees: #1a7f37; --differs: #cf222e; --defines: #57606a;
  --undecided: #9a6700; --unread: #9a6700 }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
section { border-left: 4px solid var(--verdict); margin: 1rem 0; padding: .1rem 1rem }
h2 { font-size: 1rem; font-weight: normal; margin: .3rem 0 }
b { color: var(--verdict) }
p { margin: .3rem 0 }
.formula { overflow-x: auto; padding: .4rem 0; font-size: 1.1rem }
.formula math { math-style: normal }
.right { background: #1a7f3718; padding: .4rem }
menclose { background: #cf222e22; outline: 1.5px solid var(--differs); padding: 2px; margin: 2px }
code { white-space: pre-wrap; overflow-wrap: anywhere; font-size: .85rem }
""" + "".join(f".{verdict} {{ --verdict: var(--{verdict}) }}\n" for verdict in VERDICTS)


def _element(node: Any) -> str:
    """Return an element anew, with only what draws mathematics."""
    tag = node.tag.rpartition("}")[2]
    tag = tag if tag in _ELEMENTS.split() else "mrow"
    attributes = "".join(f' {key}="{html.escape(value)}"' for key, value in node.attrib.items() if key in _ATTRIBUTES)
    return f"<{tag}{attributes}>{html.escape(node.text or '')}{''.join(map(_element, node))}</{tag}>"


def _code(text: str) -> str:
    return f"<code>{html.escape(text)}</code>"


def _mathematics(text: str) -> str:
    try:
        return _element(ElementTree.fromstring(convert(text, display="block")))
    except Exception:  # the converter refuses in many ways, and the source is then the best to show
        return _code(text)


def _section(number: int, e: Equation) -> str:
    parts = re.split(r"\$([^$]+)\$", e.diagnosis) if e.verdict != "unread" else [e.diagnosis]
    words = "".join(_mathematics(part) if k % 2 else html.escape(part) for k, part in enumerate(parts))
    lines = [f'<section class="{e.verdict}" id="e{number}"><h2><b>{e.verdict}</b> {html.escape(e.place)}</h2>']
    lines.append(f'<div class="formula">{_code(e.latex) if e.verdict == "unread" else _mathematics(e.latex)}</div>')
    lines += [f"<p>{words}</p>"] * bool(words)
    if e.correction:
        lines.append(f'<div class="formula right">{_mathematics(f"{e.left} = {e.correction}")}</div>')
        lines.append(f"<details><summary>The correction as LaTeX</summary>{_code(e.correction)}</details>")
    return "\n".join([*lines, "</section>"])


def page(manuscript: str, summary: str, equations: Sequence[Equation]) -> str:
    name, numbered = html.escape(manuscript), list(enumerate(equations))
    links = ", ".join(f'<a href="#e{k}">{html.escape(e.place)}</a>' for k, e in numbered if e.verdict == "differs")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Equations of {name}</title><style>{_STYLE}</style></head><body><h1>Equations of {name}</h1>",
            f"<p>{summary}.</p>" + f"<p>These differ: {links}.</p>" * bool(links),
            *(_section(*pair) for pair in numbered),
            "</body></html>\n",
        ]
    )
