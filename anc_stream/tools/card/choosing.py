"""Choose the input and the output that `--device` names, among those that PortAudio lists."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from anc_stream.errors import UsageError

# Windows lists each card under several host APIs. These come first, for their low latency.
_PREFERRED = ("ASIO", "Windows WASAPI", "Windows DirectSound", "MME")
_SHOWN = 6


@dataclass(frozen=True)
class Listed:
    index: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    rate: float

    def is_on_card_of(self, other: Listed) -> bool:
        """Compare cards' names. Windows has "Speakers (CARD)", which MME cuts to 31 letters."""
        short, long = sorted((d.name.partition("(")[2] or d.name for d in (self, other)), key=len)
        return long.startswith(short) if self.host_api == "MME" else short == long


def _matches(text: str, devices: Sequence[Listed]) -> list[Listed]:
    """Find a number, a whole name, or else words in their order in the name and the host API."""
    if (text := text.strip().lower()).isdecimal():
        return [each for each in devices if str(each.index) == (text.lstrip("0") or "0")]
    titles = {each: f"{each.name}, {each.host_api}".lower() for each in devices}
    whole = [each for each in devices if text in (each.name.lower(), titles[each])]
    pattern = ".*".join(map(re.escape, text.split()))
    return whole or [each for each in devices if re.search(pattern, titles[each])]


def _partners(named: Sequence[Listed], others: Sequence[Listed], side: str) -> list[Listed]:
    """Return those of the others that are on a named device's card. `side` says what they are."""
    partners = [
        each
        for each in others
        if any(each.host_api == own.host_api and each.is_on_card_of(own) for own in named)
    ]
    if not partners:
        raise UsageError(
            f"{named[0].name} has no {side}. Name an input and an output from "
            "`anc-stream list devices`, as in --device 1,3."
        )
    return partners


def _candidates(text: str, devices: Sequence[Listed]) -> tuple[list[Listed], list[Listed]]:
    """Return the inputs and the outputs that the text may mean. A name may hold commas itself."""
    inputs, outputs = [d for d in devices if d.inputs], [d for d in devices if d.outputs]
    if not re.fullmatch(r"\d+ *, *\d+", text):
        named_inputs, named_outputs = _matches(text, inputs), _matches(text, outputs)
        if named_inputs or named_outputs:
            return (
                named_inputs or _partners(named_outputs, inputs, "inputs"),
                named_outputs or _partners(named_inputs, outputs, "outputs"),
            )
    for comma in re.finditer(",", text):
        found = _matches(text[: comma.start()], inputs), _matches(text[comma.end() :], outputs)
        if all(found):
            return found
    raise UsageError(
        f"No device fits {text!r}. Pick a --device from `anc-stream list devices`, or an input and "
        "then an output, as in --device 1,3."
    )


def choose_pair(text: str, devices: Sequence[Listed]) -> tuple[Listed, Listed]:
    """Return the input and the output. It never guesses between two outputs."""
    inputs, outputs = _candidates(text, devices)
    pairs = [(a, b) for a, b in itertools.product(inputs, outputs) if a.host_api == b.host_api]
    if not pairs:
        raise UsageError(
            f"{inputs[0].name} belongs to {inputs[0].host_api} and {outputs[0].name} to "
            f"{outputs[0].host_api}. Pick two of the same kind from `anc-stream list devices`."
        )
    for host_api in _PREFERRED:
        pairs = [pair for pair in pairs if pair[0].host_api == host_api] or pairs
    if len(pairs) > 1:
        choices = "; ".join(
            f"{a.index} for {a.name}"
            if a is b
            else f"{a.index},{b.index} for {a.name} and {b.name}"
            for a, b in sorted(pairs, key=lambda pair: pair[0] is not pair[1])[:_SHOWN]
        )
        raise UsageError(f"Several devices fit {text!r}. Give --device {choices}.")
    return pairs[0]
