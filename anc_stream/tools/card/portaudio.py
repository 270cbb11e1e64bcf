"""Find a sound card, and open a stream on it, through sounddevice."""

import atexit
import threading
import time
from dataclasses import dataclass
from typing import Any

from anc_stream.errors import AncError, UsageError, counted
from anc_stream.tools.card.choosing import Listed, choose_pair
from anc_stream.tools.card.settings import DeviceSettings

_POLL_SECONDS, _CLOSING_SECONDS = 0.02, 2.0
_NO_DEVICE = (
    "PortAudio finds no sound card. Plug one in. On Linux it also needs a driver or a sound "
    "server: install alsa-utils and check `aplay -l`, or install jackd2 and start it."
)


def _library() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise AncError(
            'A sound card needs sounddevice. From the checkout, run: pip install ".[live]"'
        ) from None
    except OSError:
        raise AncError(
            "A sound card needs the PortAudio library. On Debian or Ubuntu, install it with: "
            "sudo apt install libportaudio2"
        ) from None
    return sounddevice


def _listed() -> list[Listed]:
    library = _library()
    if not (devices := list(library.query_devices())):
        raise AncError(_NO_DEVICE)
    return [
        Listed(
            index=index,
            name=each["name"],
            host_api=library.query_hostapis(each["hostapi"])["name"],
            inputs=each["max_input_channels"],
            outputs=each["max_output_channels"],
            rate=each["default_samplerate"],
        )
        for index, each in enumerate(devices)
    ]


def device_table() -> list[list[str]]:
    return [
        [
            f"{each.index}: {each.name}",
            f"{counted(each.inputs, 'input')}, {counted(each.outputs, 'output')}, "
            f"{each.rate:g} Hz, {each.host_api}",
        ]
        for each in _listed()
    ]


@dataclass(frozen=True)
class Device:
    name: str
    indices: tuple[int, int]  # of its input and its output
    channels: tuple[int, int]  # likewise, that are opened
    rate: int


def _system_choice() -> str:
    library = _library()
    try:
        return ",".join(str(library.query_devices(None, k)["index"]) for k in ("input", "output"))
    except (ValueError, library.PortAudioError):
        raise UsageError(
            "The system has no default input and output. "
            "Pick a --device from `anc-stream list devices`."
        ) from None


def _channels_to_open(needed: int, most: int, kind: str, name: str) -> int:
    """Round up to pairs, since sound servers copy and mix a mono stream on both channels."""
    if needed > most:
        raise UsageError(f"There is no {kind} {needed}: {name} has {counted(most, kind)}.")
    return min(needed + needed % 2, most)


def find_device(settings: DeviceSettings, rate: int | None) -> Device:
    """Find the card that the settings name, or else the system's own choice."""
    devices = _listed()
    source, sink = choose_pair(settings.device or _system_choice(), devices)
    inputs = _channels_to_open(max(settings.inputs), source.inputs, "input", source.name)
    speakers = settings.loudspeaker_channels
    outputs = _channels_to_open(max(speakers), sink.outputs, "output", sink.name)
    name = " and ".join(dict.fromkeys([source.name, sink.name]))
    return Device(name, (source.index, sink.index), (inputs, outputs), rate or round(source.rate))


class Duplex:
    """A `Duplex` is a running stream, whose callback is machine code and never waits."""

    def __init__(self, device: Device, callback: int, state: int) -> None:
        """Open and start the stream. `callback` and `state` are addresses."""
        from cffi import FFI

        library, pointer = _library(), FFI().cast
        try:
            self._stream = library._StreamBase(  # noqa: SLF001 (documented, for C callbacks)
                "duplex",
                samplerate=device.rate,
                device=device.indices,
                channels=device.channels,
                dtype="float32",
                latency="low",
                callback=pointer("void *", callback),
                userdata=pointer("void *", state),
            )
            self._stream.start()
        except library.PortAudioError as error:
            raise AncError(
                f"Cannot open {device.name} at {device.rate} Hz: {error.args[0]}. Close any other "
                "program that uses it, or try another --rate."
            ) from None

    @property
    def load(self) -> float:
        """The callback takes this share of the time."""
        return float(self._stream.cpu_load)

    def wait(self) -> None:
        time.sleep(_POLL_SECONDS)

    def close(self) -> bool:
        """Close the stream, and tell whether it did. A card that is gone may never answer."""

        def stop() -> None:
            self._stream.abort()
            self._stream.close()

        closing = threading.Thread(target=stop, daemon=True)
        closing.start()
        closing.join(_CLOSING_SECONDS)
        if closing.is_alive():
            atexit.unregister(_library()._exit_handler)  # noqa: SLF001
        return not closing.is_alive()
