"""Tables as plain text."""

from __future__ import annotations

from collections.abc import Sequence

Table = list[list[str]]


def table_text(rows: Sequence[Sequence[str]], *, left: int = 1) -> str:
    """The first `left` columns are text, and the rest are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return "\n".join(lines)
