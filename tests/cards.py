"""A room with a hum, behind a simulated sound card: in step with the test, or through JACK.

As a program, it is that room as a JACK client. It saves what it heard and played when its standard
input ends.
"""

import sys

import numpy as np
from scipy.signal import butter, sosfilt, sosfreqz

RATE, PERIOD = 48_000, 256
LOUDSPEAKER = butter(2, [60, 2000], "bandpass", fs=RATE, output="sos")


def hum(seconds):
    return (
        0.01 * (np.sin(2 * np.pi * 120 * seconds) + np.sin(2 * np.pi * 240 * seconds + 1))[:, None]
    )


class Room:
    """Its `gains` and `delays` are (inputs, outputs). `noise` is the inputs' sound by time."""

    def __init__(self, gains=((0.5,),), delays=40, noise=hum, hiss=1e-4, rate=RATE):
        self.gains = np.array(gains, float)
        self.delays, self.noise, self.hiss = np.zeros_like(self.gains, int) + delays, noise, hiss
        self.rate, self.frames, self.random = rate, 0, np.random.default_rng(0)
        self._state = np.zeros((len(LOUDSPEAKER), 2, self.gains.shape[1]))
        self._past = np.zeros((self.delays.max() + 1, self.gains.shape[1]))
        self.blocks = []

    def __call__(self, played):
        sound, self._state = sosfilt(LOUDSPEAKER, played, axis=0, zi=self._state)
        sound = np.concatenate([self._past, sound])
        self._past, frames = sound[len(played) :], len(played)
        heard = self.hiss * self.random.standard_normal((frames, len(self.gains)))
        heard += self.noise((self.frames + np.arange(frames)) / self.rate)
        for (mic, speaker), delay in np.ndenumerate(self.delays):
            heard[:, mic] += self.gains[mic, speaker] * sound[-frames - delay :][:frames, speaker]
        self.frames += frames
        self.blocks.append((played.copy(), heard))
        return np.clip(heard, -1, 1)

    @property
    def played(self):
        return np.concatenate([played for played, _ in self.blocks])

    @property
    def heard(self):
        return np.concatenate([heard for _, heard in self.blocks])

    def response(self, hertz):
        """Of the loudspeaker alone."""
        return sosfreqz(LOUDSPEAKER, hertz, fs=RATE)[1]


def last_sound(played):
    return np.flatnonzero(np.abs(played).max(axis=1) > 1e-5)[-1]


def end_db(played, heard, seconds=3, microphones=slice(1)):
    """Of the last seconds before the fade, against the room before anything was played."""
    end = last_sound(played) - RATE // 10
    return 10 * np.log10(
        heard[end - seconds * RATE : end, microphones].var(axis=0).sum()
        / heard[:RATE, microphones].var(axis=0).sum()
    )


def plug_in(monkeypatch, room, *, period=PERIOD, mishap=lambda stream: None):
    """In place of PortAudio, with a round trip of a period. `mishap` comes before each callback."""
    from anc_stream.tools.card import portaudio
    from anc_stream.tools.live import bench

    class Duplex:
        load = 0.0

        def __init__(self, device, callback, state):
            self._call, self.room = bench.as_function(callback, state), room
            self.heard = np.zeros((period, device.channels[0]), np.float32)
            self.played = np.zeros((period, device.channels[1]), np.float32)
            self.flags, self.is_gone = 0, False

        def wait(self):
            for _ in range(1 + 1000 // period):
                mishap(self)
                if not self.is_gone:
                    self._call(self.heard, self.played, self.flags)
                    self.heard[:], self.flags = room(self.played), 0

        def close(self):
            room.is_closed = True
            return True

    def find_device(settings, rate):
        return portaudio.Device("desk", (0, 0), room.gains.shape, rate or room.rate)

    monkeypatch.setattr(portaudio, "Duplex", Duplex)
    monkeypatch.setattr(portaudio, "find_device", find_device)
    return room


def serve(server, output):
    import jack

    room, client = Room(), jack.Client("room", servername=server, no_start_server=True)
    loudspeaker, microphone = client.inports.register("in"), client.outports.register("out")

    @client.set_process_callback
    def process(frames):
        microphone.get_array()[:] = room(loudspeaker.get_array()[:, None])[:, 0]

    with client:
        print("ready", flush=True)
        sys.stdin.read()
    np.savez(output, played=room.played, heard=room.heard)


if __name__ == "__main__":
    serve(*sys.argv[1:])
