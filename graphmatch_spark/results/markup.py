"""The parts of a page. All text passes through `escape` here, and a page has no scripts and loads nothing."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; line-height: 1.3; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin: 2rem 0 .3rem; border-top: 1px solid #d8dee4; padding-top: 1rem; }
p, li { color: #444c56; overflow-wrap: anywhere; }
img { display: block; max-width: 100%; max-height: 36rem; margin: .5rem auto; }
.wide { overflow-x: auto; margin-bottom: 1rem; white-space: nowrap; }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .2rem .8rem .2rem 0; border-bottom: 1px solid #eaeef2; }
"""


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def picture(png: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def figure(title: str, caption: str, png: bytes) -> str:
    return heading(title) + paragraph(caption) + picture(png, title)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return (
        '<div class="wide"><table>' + line(header, "th") + "".join(line(row, "td") for row in rows) + "</table></div>"
    )


def facts(by_name: Mapping[str, str]) -> str:
    rows = (
        f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(value)}</td></tr>'
        for name, value in by_name.items()
    )
    return f"<table>{''.join(rows)}</table>"


def page(answer: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>graphmatch report</title><style>{_STYLE}</style></head><body><h1>{escape(answer)}</h1>\n"
        + "\n".join(parts)
        + "</body></html>\n"
    )
