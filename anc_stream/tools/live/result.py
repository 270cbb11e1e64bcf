"""Hold what a run on a sound card found, and give it in words and as JSON."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings
from anc_stream.display.showing import Shown
from anc_stream.display.tables import table_text
from anc_stream.display.wording import level_text
from anc_stream.dsp.levels import describe_change, mean_db
from anc_stream.errors import counted
from anc_stream.options.declaring import options_among
from anc_stream.sinks.setup import describe_algorithm, describe_filters
from anc_stream.tools.live.on_and_off import LiveLevels

MEANING = "in the second half, as the error microphones heard it, against control off"


@dataclass(frozen=True, kw_only=True, eq=False)
class Live(LiveLevels, Shown):
    """A `Live` holds the outcome of `live`. Printing it gives the command's summary.

    Attributes
    ----------
    total_db, settled_db, worst_db
        What the error microphones heard with control on, against stretches with it off: over the
        whole run, its second half and its worst 100 ms. None where that was not measured.
    secondary_estimate
        ``(microphones, loudspeakers, taps)``, as measured at the controller's `rate`.
    """

    round_trip_ms: float
    dropouts: int
    rate: int
    frames: int  # at the card's rate
    secondary_estimate: Array = field(repr=False)
    feedback_estimate: Array | None = field(repr=False)
    settings: dict[str, Any] = field(repr=False)  # whose `rate` is the card's
    events: dict[str, int] = field(repr=False)
    failure: str | None = field(repr=False)  # that ended it
    run_id: str = field(repr=False)
    outputs: list[Path] = field(default_factory=list)
    warnings: list[str]

    def __str__(self) -> str:
        figures = list(map(list, level_figures(self).items()))
        paragraphs = [
            "\n".join(f"{name + ':':12}{text}" for name, text in run_facts(self).items()),
            f"{reduction_of(self)} {'in the second half' if self.settled_db is None else MEANING}",
            table_text(figures) if figures else "",
            "\n".join(f"Wrote {path}" for path in self.outputs),
        ]
        return "\n\n".join(filter(None, paragraphs))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        chosen = ("device", "algo", "topology", "taps", "rate", "plant_rate")
        own = ("frames", "round_trip_ms", "total_db", "settled_db", "worst_db", "dropouts")
        by_microphone = self.settled_by_microphone_db
        return {
            **{name: self.settings[name] for name in chosen},
            **{name: getattr(self, name) for name in (*own, "events", "warnings")},
            "settled_by_microphone_db": None if by_microphone is None else by_microphone.tolist(),
            "off_dbfs": self.off and self.off.level_db.tolist(),
            "on_dbfs": self.on and self.on.level_db.tolist(),
            "outputs": list(map(str, self.outputs)),
        }


def reduction_of(run: Live) -> str:
    level_db = run.settled_db
    return "No reduction was measured" if level_db is None else describe_change(level_db)


def run_facts(run: Live) -> dict[str, str]:
    settings = run.settings
    control = ControlSettings(**options_among(settings, ControlSettings))
    microphones, speakers, _ = run.secondary_estimate.shape
    return {
        "Sound card": f"{settings['device']}, at {settings['rate']} Hz: "
        f"{counted(speakers, 'loudspeaker')}, {counted(microphones, 'error microphone')}",
        "Controller": f"{describe_algorithm(control)}, {describe_filters(control, None)}, at "
        f"{settings['plant_rate']} Hz, with a limit of {settings['limit']:g}",
        "Run": f"{run.frames / settings['rate']:.1f} s, with {counted(run.dropouts, 'dropout')}",
    }


def level_figures(run: Live) -> dict[str, str]:
    changes = {"Overall, while on": run.total_db, "Worst 100 ms": run.worst_db}
    if run.settled_by_microphone_db is not None and len(run.settled_by_microphone_db) > 1:
        each = enumerate(run.settled_by_microphone_db.tolist(), 1)
        changes |= {f"Microphone {number}, second half": level for number, level in each}
    found = {name: f"{level_text(db)} dB" for name, db in changes.items() if db is not None}
    for name, stretch in (("off", run.off), ("on", run.on)):
        if stretch:
            found[f"Last with control {name}"] = f"{mean_db(stretch.level_db):.1f} dBFS"
    return found
