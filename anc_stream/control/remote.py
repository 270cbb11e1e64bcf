"""Estimate the error at points where no microphone stays, by the remote microphone technique.

The controller takes its own sound out of what the microphones hear, which leaves the noise there.
An observation filter turns that into the noise at the listeners, a little late so as to be causal.
Its own sound at the listeners, as late, then makes that the error to adapt on.
"""

from __future__ import annotations

from anc_stream.control.core import Core, at_microphone
from anc_stream.control.spec import ControllerSpec
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory
from anc_stream.kernels.taps import convolve, oldest_first, path_length


class RemoteMicrophones(Memory):
    mics: int  # the real ones, P. The core's M are the listeners.
    heard: Buffer  # e at the real ones, (P,)
    noise: Buffer  # d there, as far as ŝ is right, (P, row)
    length: int  # of each of these filters
    to_mics: Buffer  # (P, K, length)
    to_listeners: Buffer  # (M, K, length)
    observation: Buffer  # (M, P, length)

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        aim = spec.belief.aim
        assert aim is not None
        self.mics, self.length = len(aim.secondary), path_length(core, spec.remote_taps)
        self.heard, self.noise = self.zeros(self.mics), core.take_lines(self.mics)
        self.to_mics, self.to_listeners, self.observation = (
            oldest_first(core, paths, self.length)
            for paths in (aim.secondary, spec.estimate, aim.observation)
        )


@piece
def observe(s: RemoteMicrophones, core: Core, n: int) -> None:
    """Stand in for microphones at the listeners."""
    for p in range(s.mics):
        own_sound = at_microphone(core, s.to_mics, s.length, core.output, p, n)
        s.noise[p * core.row + n] = s.heard[p] + own_sound
    for m in range(core.mics):
        error = -at_microphone(core, s.to_listeners, s.length, core.output, m, n)
        for p in range(s.mics):
            observation = s.observation[(m * s.mics + p) * s.length :]
            error += convolve(core, observation, s.length, s.noise[p * core.row + n :])
        core.heard[m] = error
