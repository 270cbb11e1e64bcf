"""Lay tables out as plain text."""

from collections.abc import Sequence

Table = list[list[str]]

_LINE = 100


def table_text(rows: Sequence[Sequence[str]], *, left: int = 1) -> str:
    """Align the first `left` columns as text, and the rest as numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return "\n".join(lines)


def folded_text(table: Table) -> str:
    """Fold a table that is too wide, so that it goes on below with its first column repeated."""
    names, *columns = zip(*table, strict=True)
    parts, room = list[list[tuple[str, ...]]](), 0
    for column in columns:
        if (width := 2 + max(map(len, column))) > room:
            parts.append([names])
            room = _LINE - 2 - max(map(len, names))
        parts[-1].append(column)
        room -= width
    return "\n\n".join(table_text(transposed(part)) for part in parts)


def transposed(table: Sequence[Sequence[str]]) -> Table:
    return [list(row) for row in zip(*table, strict=True)]
