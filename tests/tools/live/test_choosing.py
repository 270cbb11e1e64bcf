"""Which devices and channels are opened, among lists as each system gives them."""

import sys
from types import SimpleNamespace

import pytest

from anc_stream import UsageError
from anc_stream.tools.card.portaudio import find_device
from anc_stream.tools.card.settings import DeviceSettings, with_device_as_text

WINDOWS = [
    ("Microphone (Lab Interface Pro U", "MME", 2, 0),
    ("Microphone (Onboard(R) Audio)", "MME", 2, 0),
    ("Speakers (Lab Interface Pro USB", "MME", 0, 2),
    ("Speakers (Onboard(R) Audio)", "MME", 0, 2),
    ("Speakers (Lab Interface Pro USB)", "Windows WASAPI", 0, 2),
    ("Speakers (Onboard(R) Audio)", "Windows WASAPI", 0, 2),
    ("Headphones (Onboard(R) Audio)", "Windows WASAPI", 0, 2),
    ("Microphone (Lab Interface Pro USB)", "Windows WASAPI", 2, 0),
    ("Microphone (Onboard(R) Audio)", "Windows WASAPI", 2, 0),
    ("Microphone (Webcam)", "Windows WASAPI", 1, 0),
    ("Speakers (Lab Interface Pro USB)", "Windows WDM-KS", 0, 2),
    ("Microphone (Lab Interface Pro USB)", "Windows WDM-KS", 2, 0),
]
LINUX = [
    ("Onboard: HDMI 0 (hw:0,3)", "ALSA", 0, 8),
    ("USB Dongle: Audio (hw:1,0)", "ALSA", 1, 2),
    ("USB Rack: Audio (hw:2,0)", "ALSA", 3, 8),
    ("sysdefault", "ALSA", 128, 128),
    ("default", "ALSA", 32, 32),
]


def opened(monkeypatch, listed, device, **channels):
    keys = "name", "hostapi", "max_input_channels", "max_output_channels"
    devices = [
        dict(zip(keys, each, strict=True), index=index, default_samplerate=48_000.0)
        for index, each in enumerate(listed)
    ]
    library = SimpleNamespace(
        query_devices=lambda device=None, kind=None: devices[-1] if kind else devices,
        query_hostapis=lambda name: {"name": name},
    )
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    named = {} if device is None else with_device_as_text({"device": device})
    return find_device(DeviceSettings(**named, **channels), None)


@pytest.mark.parametrize(
    ("listed", "device", "indices"),
    [
        (WINDOWS, "lab", (7, 4)),
        (WINDOWS, "Lab MME", (0, 2)),
        (WINDOWS, "Microphone (Lab", (7, 4)),
        (WINDOWS, 0, (0, 2)),
        (WINDOWS, 2, (0, 2)),
        (WINDOWS, "4", (7, 4)),
        (WINDOWS, 6, (8, 6)),
        (WINDOWS, "9,5", (9, 5)),
        (WINDOWS, (9, 5), (9, 5)),
        (WINDOWS, "webcam, speakers onboard", (9, 5)),
        (WINDOWS, "1, speakers onboard", (1, 3)),
        (LINUX, "hw:1,0", (1, 1)),
        (LINUX, "1,0", (1, 0)),
        (LINUX, "hw:1,0,hw:2,0", (1, 2)),
        (LINUX, "default", (4, 4)),
        (LINUX, None, (4, 4)),
    ],
)
def test_a_name_or_a_number_gives_both_sides(monkeypatch, listed, device, indices):
    assert opened(monkeypatch, listed, device).indices == indices


@pytest.mark.parametrize(
    ("listed", "device", "message"),
    [
        (WINDOWS, "onboard", r"8,5 for .*Speakers.*; 8,6 for .*Headphones"),
        (WINDOWS, 8, "Several devices"),
        (WINDOWS, 9, r"Webcam\) has no outputs"),
        (WINDOWS, "0,4", "belongs to MME"),
        (WINDOWS, "4,7", "an input and then an output"),
        (WINDOWS, 99, "No device fits"),
        (LINUX, "USB", "--device 1 for USB Dongle.*; 2 for USB Rack"),
        (LINUX, "hdmi", "has no inputs"),
    ],
)
def test_it_does_not_guess(monkeypatch, listed, device, message):
    with pytest.raises(UsageError, match=message):
        opened(monkeypatch, listed, device)


@pytest.mark.parametrize(
    ("device", "channel", "channels"),
    [("default", 1, (2, 2)), ("dongle", 1, (1, 2)), ("rack", 2, (2, 2)), ("rack", 3, (3, 4))],
)
def test_whole_pairs_are_opened_where_the_device_has_them(monkeypatch, device, channel, channels):
    wanted = {"error_channels": (channel,), "loudspeaker_channels": (channel,)}
    assert opened(monkeypatch, LINUX, device, **wanted).channels == channels
