"""One table, as text and for a notebook. Its first row is the heading."""

from __future__ import annotations

import html
from collections.abc import Sequence

Table = Sequence[Sequence[str]]


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in table
    )


def as_html(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        text = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
        return f"<tr>{text}</tr>"

    head, *rows = table
    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', head)}</thead><tbody>{body}</tbody></table>"
