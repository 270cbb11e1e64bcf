"""Every result shows itself as text, as JSON and in Jupyter."""

import math
import os
from collections.abc import Mapping
from dataclasses import is_dataclass
from html import escape
from typing import Any


def as_json(value: Any) -> Any:
    """Return figures in JSON's types, with None for what was not measured or has overflowed."""
    if is_dataclass(value):
        value = {name: each for name, each in vars(value).items() if not name.startswith("_")}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else f"{k:g}": as_json(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_json, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Shown:
    """`str` gives the summary that the command prints."""

    warnings: list[str]

    @property
    def exit_status(self) -> int:
        return 0

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        return dict(as_json(self))

    def _more_html(self) -> str:
        return ""

    def _repr_html_(self) -> str:
        warnings = [f"<p><strong>Warning:</strong> {escape(text)}</p>" for text in self.warnings]
        summary = f'<pre style="font-family: monospace">{escape(str(self))}</pre>'
        return "".join([summary, *warnings, self._more_html()])
