"""List the built-in plants, and make the one that is named."""

import os
from pathlib import Path

import numpy as np

from anc_stream.acoustics import earbuds
from anc_stream.errors import AncError, UsageError, unknown
from anc_stream.streams.plant import Plant

# Eqs. 34 and 35, and the estimate that the paper identified
_PRIMARY = (0.01, -0.05, 0.02, 0.75, -0.4, -0.5, -0.2, -0.05, 0.3, 0.005)
_SECONDARY = (0.01, -0.01, 0.9, 0.02, -0.5)
_IMPERFECT = (-0.0455, -0.0453, 0.8683, 0.0399, -0.518)


# What each is, and the function of `synthetic` that makes it
PLANTS: dict[str, tuple[str, str | None]] = {
    "paper": ("the paper's short paths, at the input's rate", None),
    "paper-imperfect": ("the same, with the paper's imperfect estimate", None),
    "duct": ("a ventilation duct, 8 kHz", "duct"),
    "duct-feedback": ("the same, with the loudspeaker heard at the reference", "duct_feedback"),
    "headphone": ("a feedforward headphone, 48 kHz", "headphone"),
    "hybrid-headphone": ("a headphone for feedback or hybrid control, 48 kHz", "hybrid_headphone"),
    "hybrid-headphone-loose": ("the same with a looser fit, for --plant-at", "loose_headphone"),
    "cabin": ("a car's cabin, 8 kHz", "cabin"),
    "room": ("2 loudspeakers and 3 microphones, coupled, 8 kHz", "coupled_room"),
    "headrest": ("a seat with 2 loudspeakers, 2 microphones and 2 ears, 8 kHz", "headrest"),
}


def built_in_plant(name: str) -> Plant:
    """Make the plant of this name, which is known to be no file."""
    if name in PLANTS and (maker := PLANTS[name][1]):
        from anc_stream.acoustics import synthetic

        plant: Plant = getattr(synthetic, maker)()
        return plant
    if name in PLANTS:
        return Plant(
            _PRIMARY, _SECONDARY, secondary_estimate=None if name == "paper" else _IMPERFECT
        )
    if earbud := earbuds.earbud(name):
        return earbud
    if os.path.isdir(name) or name in earbuds.SETS:
        example = earbuds.SETS[name][1][0] if name in earbuds.SETS else "a file in it"
        raise UsageError(f"{name} is many plants, which only `design` takes. Name {example}.")
    if Path(name).suffix or os.sep in name:
        raise AncError(f"Cannot find the plant file {name}. Check the name.")
    raise unknown("plant", name, [*PLANTS, *earbuds.SETS])


def is_papers(plant: Plant) -> bool:
    """Tell whether it has the paper's paths, with any latency."""
    is_primary = plant.primary is not None and np.array_equal(plant.primary.ravel(), _PRIMARY)
    return is_primary and np.array_equal(np.trim_zeros(plant.secondary.ravel()), _SECONDARY)
