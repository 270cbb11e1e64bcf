"""Balance: in hybrid control, the two kinds of reference may be in units that are far apart.

Both learners regularise by the references' mean power, which would silence the fainter kind. So
that kind gets only a share of the ridge. A faint sensor may also be hiss that waits for a noise,
and large weights on it would be a trap. So it counts as far as it is coherent with d̂.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.compiled.memory import Buffer, Memory
from anc_stream.control.core import CHUNK, Core
from anc_stream.control.design import Design
from anc_stream.control.tuning import TINY

_LEAST_SHARE = 1e-12
_FAINT = 0.1
_MEMORY = 64  # chunks
_CERTAINTY = 16.0  # chance gets this far in one band in e¹⁶


class Balance(Memory):
    ridge_shares: Buffer  # (J,)

    def __init__(self, core: Core, design: Design) -> None:
        super().__init__(core.lanes)
        self.ridge_shares = self.spread(np.ones(design.references))


class Balancer:
    """A `Schedule`. It runs when a chunk has just ended, and is still in the delay lines."""

    def __init__(self, s: Balance, core: Core, design: Design) -> None:
        self._shares, self._sensors = s.ridge_shares[:, 0], design.sensors
        self._chunk = core.reference[:, core.history : core.history + CHUNK, 0]
        # Through ŝ, a sensor is nearer in time to d̂.
        self._filtered = core.filtered[: design.sensors, core.history : core.history + CHUNK, 0]
        self._window = np.hanning(CHUNK)
        self._loudest = np.zeros(2)
        # Running sums by band. Phases alone give a test that no level can fool.
        self._phases = np.zeros((design.sensors, design.fed_back, CHUNK // 2 + 1), complex)
        self._powers = np.zeros((design.references, CHUNK // 2 + 1))
        self._count = self._squared_count = 0.0
        self.due = CHUNK

    def run(self) -> None:
        self.due += CHUNK
        energies = np.einsum("jt,jt->j", self._chunk, self._chunk)
        now = energies[: self._sensors].max(), energies[self._sensors :].max()
        sensed, rebuilt = self._loudest = np.maximum(self._loudest, now)
        self._shares[:] = 1.0
        if 0 < rebuilt < _FAINT * sensed:
            self._shares[self._sensors :] = max(rebuilt / (_FAINT * sensed), _LEAST_SHARE)
        elif 0 < sensed < _FAINT * rebuilt:
            self._take_chunk()
            shown = self._coherent_power()
            if shown > (own := self._powers[: self._sensors].sum()):
                self._shares[: self._sensors] = max(own / shown, _LEAST_SHARE)

    def _take_chunk(self) -> None:
        keep, spectra = 1 - 1 / _MEMORY, fft.rfft(self._window * self._chunk)
        self._powers = keep * self._powers + np.abs(spectra) ** 2
        spectra[: self._sensors] = fft.rfft(self._window * self._filtered)
        sizes = np.abs(spectra)
        units = spectra / np.where(sizes > TINY, sizes, 1)
        self._phases = (
            keep * self._phases + units[: self._sensors, None] * units[self._sensors :].conj()
        )
        self._count, self._squared_count = keep * self._count + 1, keep**2 * self._squared_count + 1

    def _coherent_power(self) -> float:
        """Of d̂, in the bands where some sensor's phase is locked to it."""
        locked: Array = np.max(np.abs(self._phases) ** 2, axis=0)
        coherence = np.where(locked > _CERTAINTY * self._squared_count, locked / self._count**2, 0)
        return float(np.sum(coherence * self._powers[self._sensors :]))
