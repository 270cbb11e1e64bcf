"""How every result shows itself in Jupyter."""

from __future__ import annotations

from html import escape


class Shown:
    """`str` gives the summary that the command prints."""

    warnings: list[str]

    def _more_html(self) -> str:
        return ""

    def _repr_html_(self) -> str:
        warnings = [f"<p><strong>Warning:</strong> {escape(text)}</p>" for text in self.warnings]
        summary = f'<pre style="font-family: monospace">{escape(str(self))}</pre>'
        return "".join([summary, *warnings, self._more_html()])
