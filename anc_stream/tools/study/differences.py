"""Name the settings in which the rows of a table differ, so that none wins by one unseen."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from anc_stream.control.registry import find_rule
from anc_stream.control.settings import ControlSettings, is_whitened, wants_equaliser
from anc_stream.sinks.setup import describe_steps

_AS_THEY_ARE = ("taps", "topology", "decorrelate", "weighting", "online", "leak", "limit")


def _telling(settings: ControlSettings) -> dict[str, object]:
    """Return the settings that mean something to this algorithm."""
    if settings.tune:
        return {}
    found: dict[str, object] = {"safeguards": not (settings.textbook or settings.is_custom)}
    found["equalise"] = wants_equaliser(settings)
    if find_rule(settings.algo).is_per_sample:  # A solver has no need of it.
        found["whiten"] = is_whitened(settings)
    if found["safeguards"]:
        found["estimate_error"] = settings.estimate_error
    if settings.steps:
        found["steps"] = describe_steps(settings.steps)
    return found | {name: getattr(settings, name) for name in _AS_THEY_ARE}


def _value_text(value: object) -> str:
    if isinstance(value, bool) or value is None:
        return {True: "on", False: "off", None: "unset"}[value]
    return f"{value:g}" if isinstance(value, float) else str(value)


def describe_differences(
    rows: Iterable[tuple[str, ControlSettings]], shown: Collection[str] = ()
) -> str:
    """Describe the rows by their labels, but not in the settings that are `shown` already."""
    labels: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for label, settings in rows:
        for name, value in _telling(settings).items():
            labels[name][_value_text(value)][label] = None
    sentences = [
        f"{name}: " + "; ".join(f"{value} for {', '.join(own)}" for value, own in by_value.items())
        for name, by_value in labels.items()
        if name not in shown and len({frozenset(own) for own in by_value.values()}) > 1
    ]
    return f"The rows differ in these settings. {'. '.join(sentences)}." * bool(sentences)
