"""Hold a tune: the fixed feedforward filter W and feedback filter K, with y = W∗x + K∗e."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from anc_stream.arrays import Array, ComplexArray
from anc_stream.errors import counted

Role = Literal["feedforward", "feedback"]
ROLES: tuple[Role, ...] = ("feedforward", "feedback")
WIRE = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)  # a section that changes nothing


@dataclass(frozen=True, eq=False)
class Tune:
    rate: int
    filters: dict[Role, Array]  # each is rows of b0, b1, b2, 1, a1 and a2, or the taps of an FIR
    chip: str | None = None  # whose numbers those are

    @property
    def topology(self) -> Literal["feedforward", "feedback", "hybrid"]:
        return "hybrid" if len(self.filters) > 1 else next(iter(self.filters))

    @property
    def has_fir(self) -> bool:
        return any(each.ndim == 1 for each in self.filters.values())

    @property
    def size(self) -> str:
        """It reads like "8 biquads in each filter"."""
        sizes = [
            counted(len(each), "tap" if each.ndim == 1 else "biquad")
            for each in self.filters.values()
        ]
        if len(set(sizes)) < len(sizes):
            return f"{sizes[0]} in each filter"
        return " and ".join(sizes)

    @property
    def time_constant(self) -> float:
        """This is the slowest pole's, or the length of an FIR, in seconds."""
        frames = (
            len(each) if each.ndim == 1 else 1 / (1 - pole_radii(each).max())
            for each in self.filters.values()
        )
        return float(max(frames) / self.rate)


def roles_of(topology: str) -> tuple[Role, ...]:
    return tuple(role for role in ROLES if topology in (role, "hybrid"))


def pole_radii(sections: Array) -> Array:
    """Return the larger radius of each section's two poles."""
    half, product = sections[:, 4] / 2, sections[:, 5]
    spread = np.sqrt((half**2 - product).astype(complex))
    return np.asarray(np.maximum(np.abs(half + spread), np.abs(half - spread)))


def polynomials_at(coefficients: Array, cycles: Array) -> ComplexArray:
    """Evaluate rows of c0 + c1·z⁻¹ + c2·z⁻², at frequencies in cycles per sample."""
    delay = np.exp(-2j * np.pi * cycles)
    first, second, third = coefficients.T[..., None]
    return np.asarray(first + delay * (second + delay * third))


def cascade_at(sections: Array, cycles: Array) -> ComplexArray:
    response = np.ones(len(cycles), complex)
    delay = np.exp(-2j * np.pi * cycles)
    for b0, b1, b2, _, a1, a2 in sections:
        response *= (b0 + delay * (b1 + delay * b2)) / (1 + delay * (a1 + delay * a2))
    return response
