"""block-ls: solve for the best recent filter once per hop, in place of descending a gradient.

In each sample `collect` keeps x_f and a cleaned d̂.
Between two calls of the loop, `Solver` takes in the hop and replaces the weights.
"""

from __future__ import annotations

import math
import sys

from anc_stream.arrays import Array
from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Count
from anc_stream.compiled.taps import add_scaled
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import weights_view
from anc_stream.control.design import Design, Variant
from anc_stream.control.learner import Cost, Learner
from anc_stream.control.safeguards import offsets, signals
from anc_stream.control.safeguards.effort import effort_weight
from anc_stream.dsp.covariance import Covariance, check_solvable
from anc_stream.parallel import one_blas_thread

_FIRST_HOP = 64
_OFFSET_SECONDS = 1.0
_LOUDER = 1.2  # a misfit this far over the hop's energy is a change, however poor the usual fit


class State(signals.State, offsets.State):
    hop_size: int
    peak_decay: float
    collected: Count
    change: Buffer  # from the last solution to the new one
    glide: int  # the frames over which it is made
    hop_filtered: Buffer  # (M, K·J, hop_size)
    hop_reference: Buffer  # (J, hop_size)
    hop_target: Buffer  # (M, hop_size)
    hop_error: Value  # Σ g·ê²
    hop_heard: Value  # Σ g·e²
    hop_energy: Value  # Σ target²


def prepare(s: State, design: Design) -> None:
    s.hop_size = int(design.params["hop"])
    s.peak_decay = math.exp(-2 / design.taps)
    s.change, s.glide = s.zeros(*s.weights.shape[:-1]), 0
    s.hop_filtered = s.zeros(s.mics, s.speakers * s.references, s.hop_size)
    s.hop_reference, s.hop_target = s.zeros(s.references, s.hop_size), s.zeros(s.mics, s.hop_size)


@piece
def _eased(t: float) -> float:
    return t * t * (3 - 2 * t)


@piece
def collect(s: State, n: int, power: Value, scale: Value) -> None:
    """An outlier in d̂ becomes wᵀx_f. Dropping it would spoil the covariance's shift structure."""
    for line in range(s.mics * s.speakers * s.references):
        s.hop_filtered[line * s.hop_size + s.collected] = s.filtered[line * s.row + n]
    # A spike in x_f explains a spike in ê. Cleaning it would write the old weights into the data.
    s.reference_peak = max(s.filtered[n] * s.filtered[n], s.peak_decay * s.reference_peak)
    for j in range(s.references):
        s.hop_reference[j * s.hop_size + s.collected] = s.reference[j * s.row + n]
    for m in range(s.mics):
        target = s.rebuilt[m] - (1 - s.robust) * s.error[m]
        s.hop_target[m * s.hop_size + s.collected] = target
        s.hop_energy += target * target
    s.hop_error += s.robust * power * s.mics
    s.hop_heard += s.robust * s.heard_power * s.mics
    if s.collected < s.glide:
        # A jump in y would click, loudly so if much of y is below the loudspeaker's band.
        done, next_done = _eased(s.collected / s.glide), _eased((s.collected + 1) / s.glide)
        add_scaled(s, s.weights, next_done - done, s.change, s.size)
    s.collected += 1


@piece
def _never_changed(s: State) -> bool:
    """`Solver` has a sharper test of its own for a change of the paths."""
    return False


@piece
def _restart(s: State, lanes: bool) -> None:
    """What the memory holds is still true after a pause of the probe."""


def _cost(design: Design) -> Cost:
    check_solvable("block-ls", design.size)
    hop, lines = int(design.params["hop"]), design.microphones * design.size // design.taps
    return Cost(words=5 * design.size**2 + 2 * lines * hop, operations=design.size**3 // (6 * hop))


def make_learner(variant: Variant) -> Learner:
    return Learner(collect, _never_changed, _restart, sys.modules[__name__], _cost, Solver)


class Solver:
    def __init__(self, s: State, design: Design) -> None:
        self._s, self._design = s, design
        self._filtered = Covariance(s.mics, s.speakers * s.references, design.taps)
        self._effort = effort_weight(design)
        self._plain = Covariance(1, s.references, design.taps)
        self._strain, self._offset_frames = 0.0, 0
        self._weights = weights_view(s.weights, design.taps)
        self._change = weights_view(s.change, design.taps)
        self._forget()
        self.due = self._hop  # the frame at which to solve next

    def _forget(self) -> None:
        """Start afresh. Where new data says nothing, the ridge holds the weights as they are."""
        self._centre = self._weights.ravel().copy()
        self._age = 0
        # Sums over the memory: of frames, of the target's energy, and of what the fit leaves of it
        self._frames = self._energy = self._misfit = 0.0
        self._peakedness = 0.0  # energy² over this is the number of frames that count
        self._hop = _FIRST_HOP

    def run(self) -> None:
        s, design, frames = self._s, self._design, self._hop
        error, energy = float(s.read("hop_error")[0]), float(s.read("hop_energy")[0])
        keep = math.exp(-frames / (design.params["memory"] * design.rate)) if self._frames else 0.0
        # A few loud blows amount to few frames, and any filter with enough taps fits those.
        settled = self._energy**2 * s.mics > 4 * design.size * self._peakedness
        noise = max(error / frames, self._misfit / max(self._frames, 1))
        if energy > 10 * self._energy:
            self._age = 0  # an onset after quiet
        if self._is_strained(error, energy, frames):
            settled = False  # the penalty adds to the misfit
        with one_blas_thread():
            weights, explained = self._fit(frames, keep, noise / s.mics)
        misfit = max(keep * self._energy + energy - explained, 0.0)
        if self._has_just_lost_offset(frames):
            self._forget()
            self._change[:] = 0
        elif settled and self._contradicts(misfit - keep * self._misfit, error, energy, frames):
            # This hop goes too, since part of it may be from before the change.
            self._forget()
            self._change[:] = 0
            s.resets = float(s.read("resets")[0]) + 1
        else:
            self._change[:] = weights.reshape(self._weights.shape) - self._weights
            self._age += frames
            self._frames, self._energy = keep * self._frames + frames, keep * self._energy + energy
            self._misfit = misfit
            self._peakedness = keep**2 * self._peakedness + energy**2 / frames
            self._hop = min(s.hop_size, max(_FIRST_HOP, self._age // 2))
        s.collected, s.hop_error, s.hop_heard, s.hop_energy = 0, 0.0, 0.0, 0.0
        s.glide = min(self._hop // 2, 1 + int(design.tuning.glide_time * design.rate))
        self.due += self._hop

    def _has_just_lost_offset(self, frames: int) -> bool:
        """What came in before the offset was known well would mislead the fit for seconds."""
        before = self._offset_frames
        self._offset_frames += frames if offsets.has_large_offset(self._s) else 0
        return before < _OFFSET_SECONDS * self._design.rate <= self._offset_frames

    def _is_strained(self, error: float, energy: float, frames: int) -> bool:
        """Raise an effort penalty while e is far above ê, and let it fade otherwise.

        That happens when a large output that the microphone cannot hear, such as DC, is spread
        into its band by clipping or by each change of the weights.
        """
        s = self._s
        heard = float(s.read("hop_heard")[0]) * float(s.read("audible")[0])
        if frames == s.hop_size and heard > max(self._design.tuning.strain * error, 0.1 * energy):
            self._strain = min(max(4 * self._strain, 1e-7), 1.0)
            return True
        self._strain = 0.9 * self._strain if self._strain > 1e-8 else 0.0
        return False

    def _fit(self, frames: int, keep: float, noise: float) -> tuple[Array, float]:
        """Take in the hop. Returns the weights, and the energy that they explain."""
        s, tuning, filtered = self._s, self._design.tuning, self._filtered
        filtered.add(s.hop_filtered[..., :frames, 0], s.hop_target[None, :, :frames, 0], keep)
        self._plain.add(s.hop_reference[None, :, :frames, 0], None, keep)
        effort = self._effort + self._strain * self._design.path_gain * s.mics
        penalty = effort * self._plain.gram if effort else None
        ridge = tuning.ridge * filtered.mean_diagonal
        ridge += tuning.error_ridge * self._design.size * noise / float(s.read("weight_scale")[0])
        youth = self._design.size / (self._design.size + self._age)
        filtered_level = float(s.read("filtered_level")[0])
        ridge += tuning.young_ridge * self._design.size * youth**2 * filtered_level
        # NLMS with a step of 1 and this leak would settle where this ridge does.
        leak = self._design.settings.leak * self._design.size * filtered.mean_diagonal
        centre = self._centre * (ridge / (ridge + leak) if leak else 1)
        (weights,) = filtered.solve(ridge + leak, centre, penalty)
        pull = (ridge + leak) * (weights - centre)
        return weights, math.fsum(weights * (filtered.cross[0] + pull))

    def _contradicts(self, added: float, error: float, energy: float, frames: int) -> bool:
        """Whether no filter fits both the memory and this hop, which `added` to the misfit.

        A new kind of noise raises the error too, but one filter still fits it and the old. Hiss
        in a pause raises the misfit against the hop's energy, but not per frame, and
        it does not make the weights do harm.
        """
        jump = self._design.tuning.jump
        usual = self._misfit / self._energy if self._energy > 0 else 1.0
        against_energy = added > min(jump * usual + 1e-6, _LOUDER) * energy
        per_frame = added / frames > 0.25 * jump * self._misfit / self._frames
        harmful = frames == self._s.hop_size and error > _LOUDER * energy
        return against_energy and (per_frame or harmful)
