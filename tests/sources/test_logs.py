"""Logs of the speed and lists of edges, laid out as loggers and analysers write them."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import noise, samples_of, taps_of, wav

from anc_stream import AncError, Plant, open_source, process

RATE = 1000
PLANT = Plant([1.0], [0, 1.0], rate=RATE)
TIMES = np.arange(8) / 4
EVENING = datetime(2024, 2, 1, 23, 59, 59)


def handed(source="white", seconds=2, **options):
    result = process(source, seconds=seconds, plant=PLANT, orders=[2], **options)
    return result.reference[:, 0], [each for each in result.warnings if "rder" not in each]


def log(header, row, times=TIMES, start=EVENING):
    """Write a run-up of 1,200 + 120·t rpm. A row may use t, rpm, ms, hz, and the date d."""
    fields = [
        {"t": t, "rpm": round(1200 + 120 * t), "ms": round(1000 * t), "hz": 20 + 2 * t}
        | {"d": start + timedelta(seconds=t)}
        for t in times
    ]
    rows = [row(**each) if callable(row) else row.format(**each) for each in fields]
    Path("log.csv").write_text("\n".join([header, *rows]).strip("\n") + "\n", encoding="utf-8")
    return "log.csv"


def check(speed, times=TIMES):
    np.testing.assert_allclose(speed[(RATE * times).astype(int) + 1], 1200 + 120 * times)
    np.testing.assert_allclose(speed[(RATE * times[1:]).astype(int) - 1], 1200 + 120 * times[:-1])


ON_THE_INPUTS_CLOCK = {
    "minutes": ("Time (min),rpm", lambda t, rpm, **_: f"{t / 60},{rpm}"),
    "microseconds": ("time (usec),rpm", "{ms}000,{rpm}"),
    "suffix": ("time_ms,speed_hz", "{ms},{hz}"),
    "camel case": ("elapsedMillis,engineSpeedHz", "{ms},{hz}"),
    "slash": ("t/ms;n in 1/min", "{ms};{rpm}"),
    "bare unit": ("millis,rpm", "{ms},{rpm}"),
    "a rate is no unit": ("time,RPM (50 Hz)", "{t},{rpm}"),
    "a remark is no unit": ("time,Engine RPM (filtered)", "{t},{rpm}"),
    "stopwatch": ("time,rpm", "00:00:{t:06.3f},{rpm}"),
    "minutes and seconds": ("time;rpm", "00:{t:05.2f};{rpm}"),
    "no header": ("", "0:00:{t:05.2f},{rpm}"),
    "a second time": ("Time (s),Time with lamp on (min),Engine RPM (rpm)", "{t},{ms},{rpm}"),
    "a second speed": ("Time,Idle target RPM,RPM,RPMdot,Lambda 1", "{t},800,{rpm},120,1"),
    "a clock for each": ("Time,Load,Time,RPM", "0{ms},30,{t},{rpm}"),
    "many columns": ("Time,RPM" + ",Load" * 50, "{t},{rpm}" + ",30" * 50),
    "gaps beside it": ("TIME;oil;rpm;fuel", lambda t, rpm, **_: f"{t};{'' if t else 9};{rpm};-"),
    "gaps in it": ("time,rpm", "{t},{rpm}\n{t}1,\n{t}2,NaN\n{t}3,-\n{t}4,NO DATA"),
    "words": ("gear,time,note,rpm", 'D,{t},"on, #1 at 50%",{rpm}'),
    "thousands": ("time,rpm", '{t},"{rpm:,}"'),
    "krpm": ("time (ms);speed (krpm)", lambda ms, rpm, **_: f"{ms};{rpm / 1000:.3f}"),
    "quoted commas": ("time,rpm", lambda t, rpm, **_: f'"{t}";{rpm}'.translate({46: 44, 59: 44})),
    "a note on two lines": ('"Time\n(ms)",rpm,note', '{ms},{rpm},"warm\nengine"'),
    "OBD Fusion": (
        "# StartTime = 03/03/2024 09:15:00.0000 AM\n"
        "Time (sec), Vehicle speed (MPH), Engine RPM (RPM), Load (%)",
        "{t},30,{rpm},12",
    ),
    "MegaSquirt": (
        '"MS3 Format 0568.11E"\n"Capture Date: Sun Mar 03 09:15:00 CET 2024"\n'
        "Time\tSecL\tTPS\tRPM\tCLT\tRPMdot\ns\ts\t%\tRPM\t°C\trpm/s",
        lambda t, rpm, **_: (
            f"{t}\t3\t20\t{rpm}\t90\t120"
            + "\nMARK 001 - Manual - Sun Mar 03 09:15:00 CET 2024" * bool(t == 0)
        ),
    ),
    "units under the names": ("Time,Speed,MAP\nmsec,rev/s,kPa", "{ms},{hz},45"),
    "settings above": (
        '"Format","CSV File"\n"Sample Rate","4"\n"Duration","2"\n\n"Time","RPM"\n"s","rpm"\n',
        '"{t}","{rpm}"',
    ),
    "Car Scanner": (
        '"SECONDS";"PID";"VALUE";"UNITS";',
        '"{t}";"Load";"12";"%";\n"{t}";"Motordrehzahl";"{rpm}";"rpm";\n"{t}";"Speed";"3";"km/h";',
    ),
}
ON_THEIR_OWN_CLOCK = {
    "late": ("time,rpm", lambda t, rpm, **_: f"{t + 30_000},{rpm}"),
    "epoch s": ("timestamp,rpm", "170000000{t},{rpm}"),
    "epoch ms": ("ts,rpm", "170000000{ms:04},{rpm}"),
    "epoch µs": ("", "170000000{ms:04}000,{rpm}"),
    "epoch ns": ("time,rpm", "170000000{ms:04}000000,{rpm}"),
    "ISO": ("when,rpm", "{d:%Y-%m-%dT%H:%M:%S.%f}+01:00,{rpm}"),
    "day first": ("Zeit;Drehzahl", "{d:%d.%m.%Y %H:%M:%S,%f};{rpm}"),
    "month first": ("Time,RPM", "{d:%m/%d/%Y %I:%M:%S.%f %p},{rpm}"),
    "midnight": ("time,rpm", "{d:%H:%M:%S.%f},{rpm}"),
    "date beside": ("Date Time RPM", "{d:%Y-%m-%d %H:%M:%S.%f} {rpm}"),
    "Torque": (
        "GPS Time, Device Time, GPS Speed (m/s),Engine RPM(rpm),Trip Time(Since start)(s)",
        lambda d, t, rpm, **_: (
            f"{f'{d:%a %b %d %H:%M:%S} GMT+01:00 2024' if t else '-'},"
            f"{d:%d-févr.-%Y %H:%M:%S.%f},∞,{rpm},{int(t)}"
        ),
    ),
}


@pytest.mark.parametrize("form", ON_THE_INPUTS_CLOCK | ON_THEIR_OWN_CLOCK)
def test_each_loggers_layout(form):
    speed, warnings = handed(rpm=log(*(ON_THE_INPUTS_CLOCK | ON_THEIR_OWN_CLOCK)[form]))
    check(speed)
    counted = ["The times of log.csv are counted from its first row."]
    assert [each.replace(f"{Path.cwd()}/", "") for each in warnings] == counted * (
        form in ON_THEIR_OWN_CLOCK
    )


@pytest.mark.parametrize("as_cell", [lambda d: d, lambda d: d.time()])
def test_a_spreadsheets_dates_and_times(as_cell):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Time", "oil", "rpm"])
    for t in TIMES:
        book.active.append([as_cell(EVENING + timedelta(seconds=t)), t or None, 1200 + 120 * t])
    book.save("log.xlsx")
    check(handed(rpm="log.xlsx")[0])


def test_a_logger_that_restarts_and_a_given_rate():
    check(handed(rpm=log("time,rpm", "{t},{rpm}\ntime,rpm"))[0])
    name = log("rpm,load,time_since_service", "{rpm},30,900{t}")
    check(handed(rpm=f"{name}:rpm:rate=4")[0])
    speed, _ = handed(
        rpm=log("rpm", lambda t, rpm, **_: "NaN" if t == 0.5 else f"{rpm}") + ":rate=4"
    )
    check(speed, np.delete(TIMES, 2))


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("time (fortnights),rpm", "{t},{rpm}", "'fortnights', which is no known unit of time"),
        ("time_ticks,rpm", "{ms},{rpm}", "no known unit of time"),
        ("time (0.1 s),rpm", "{t},{rpm}", "no known unit of time"),
        ("time,rpm\njiffies,rpm", "{t},{rpm}", "no known unit of time"),
        ("time,speed (V)", "{t},{rpm}", "no known unit of speed"),
        ("time,RPM x1000", "{t},{t}", "no known unit of speed"),
        ("time,rpm", "{d:%d/%m/%Y %H:%M},{rpm}", "Write hours, minutes and seconds"),
        ("time,rpm", '{ms},"{rpm:,}"', "groups thousands"),
        ("Zeit;Drehzahl", "{d:%d.%m.%Y %H:%M:%S,%f};1.200", "line 2.*group thousands"),
        ("Zeit\tDrehzahl", "{d:%H:%M:%S.%f}\t1.200", "group thousands"),
        ("time (ms);rpm", "{ms};950\n{ms};1.200", "line 3.*group thousands"),
        ("time,rpm", "{t},{rpm}\n{t}1,12O0", "line 3"),
        ("time,rpm,load", "{t},{rpm},3\ntime,load,rpm", "line 3"),
    ],
)
def test_what_cannot_be_known_is_refused(header, row, cause):
    with pytest.raises(AncError, match=cause):
        handed(rpm=log(header, row))


@pytest.mark.parametrize(
    ("header", "row", "warning"),
    [
        ("time,rpm", "{ms},{rpm}", "read as 250 s a row"),
        ("time,rpm", "00:00:0{t:.0f},{rpm}", "share each time"),
        ("time,rpm", "{t},{rpm}\n,900", "no time for 7 of its speeds"),
        ("time,speed", "{t},{hz}", "often under 30 rpm"),
        ("time,load,rpm", "{t},45,", "'load' in"),
        ("Injection time (s),rpm", "{t},{rpm}", "taken as its clock"),
    ],
)
def test_what_is_in_doubt_gets_a_warning(header, row, warning):
    assert warning in " ".join(handed(rpm=log(header, row))[1])


def test_a_gain_stands_in_for_an_unknown_unit():
    check(handed(rpm=log("time,Tach (V)", "{t},{hz}") + ":gain=60")[0])


@pytest.mark.parametrize("name", ["a.wav", "a.ogg"])
def test_only_a_log_that_starts_after_the_whole_input_is_moved(name):
    wav(name, 0.1 * noise(40_000), 8000, "FLOAT" if name == "a.wav" else "VORBIS")
    speed, warnings = handed(name, rpm=np.c_[TIMES + 3, 1200 + 120 * TIMES])
    assert not speed.any()
    assert "no speed before the run ends" in warnings[0]
    for seconds in (2, None):
        speed, warnings = handed(name, seconds, rpm=np.c_[TIMES + 6, 1200 + 120 * TIMES])
        check(speed)
        assert "counted from its first row" in warnings[0]


TEETH = np.flatnonzero(np.arange(1, 1801) % 36) / 900  # of 36 less one, at 1,500 rpm
EDGES = pd.DataFrame({"t": np.ravel([TEETH, TEETH + 2e-6], "F"), "level": [1, 0] * len(TEETH)})
ANALYSERS = {
    "levels": ("Time[s], Channel 0", "{t:.9f}, {level:.0f}"),
    "an idle channel": ("Time [s],Channel 0,Channel 1", "{t:.9f},1,{level:.0f}"),
    "dates": ("Time [s],Channel 0", "2024-03-03T09:15:{t:012.9f}+00:00,{level:.0f}"),
    "a late start": ("Time [s],Channel 0", "50{t:.9f},{level:.0f}"),
    "comments": ("; Samplerate: 24 MHz\nmicroseconds,logic", "{us:.0f},{level:.0f}"),
    "times alone": ("time (us)", "{us:.0f}"),
}


@pytest.mark.parametrize("form", ANALYSERS)
def test_a_logic_analysers_edges(form):
    header, row = ANALYSERS[form]
    edges = EDGES[:: 2 if form == "times alone" else 1].to_numpy()
    rows = [row.format(t=t, us=1e6 * t, level=level) for t, level in edges]
    Path("edges.csv").write_text("\n".join([header, *rows]))
    speed, warnings = handed(tach="edges.csv", pulses=36)
    np.testing.assert_allclose(speed[200:], 1500, rtol=1e-3)
    assert len(warnings) == (form in ("dates", "a late start"))


def test_edges_need_one_channel_no_gaps_and_a_likely_unit():
    EDGES.assign(cam=np.arange(len(EDGES)) // 70 % 2).to_csv("a.csv", index=False)
    np.testing.assert_allclose(handed(tach="a.csv:level", pulses=36)[0][200:], 1500, rtol=1e-3)
    with pytest.raises(AncError, match="several channels"):
        handed(tach="a.csv", pulses=36)
    EDGES.replace({"t": {TEETH[5]: np.nan}}).to_csv("b.csv", index=False)
    with pytest.raises(AncError, match="line 12"):
        handed(tach="b.csv", pulses=36)
    np.savetxt("c.txt", 1000 * TEETH)
    with pytest.raises(AncError, match="with their unit"):
        handed(tach="c.txt", pulses=36)


@pytest.mark.parametrize("shape", [np.sin, lambda angle: 1.0 * (np.sin(angle) > 0)])
def test_sampled_pulses_in_a_table(shape):
    times = np.arange(16_000) / 8000
    pd.DataFrame({"t": times, "v": shape(2 * np.pi * 50 * times + 1)}).to_csv("a.csv", index=False)
    np.testing.assert_allclose(handed(tach="a.csv", pulses=2)[0][1000:], 1500, rtol=0.01)


def test_the_files_of_real_faults(data):
    folder = data / "logs"
    slow = [*folder.glob("epoch_ms*"), *folder.glob("second*"), *folder.glob("*.msl")]
    slow += [folder / f"{name}.csv" for name in ("late_clock", "phone_dates", "sparse_cells")]
    for name in [*slow, f"{folder}/service_counter.csv:rpm:rate=4"]:
        check(handed(rpm=str(name))[0])
    for name in folder.glob("rpm_*.csv"):
        speed = handed(rpm=str(name))[0][1:1900:40]
        np.testing.assert_allclose(speed, 1200 + 60 * np.arange(len(speed)), err_msg=name.name)
    speed, _ = handed(tach=str(folder / "edge_list.csv"), pulses=36)
    np.testing.assert_allclose(speed[200:], 1500, rtol=1e-3)
    path = taps_of(folder / "hz.csv")
    np.testing.assert_allclose(taps_of(folder / "khz.csv"), path, atol=1e-9)
    # That file holds the same taps, six samples sooner.
    np.testing.assert_allclose(taps_of(folder / "resp_order.csv"), path[6:70], atol=1e-3)
    assert [samples_of(name).shape for name in folder.glob("*.uff")] == [(8000, 1)] * 3
    scope = open_source(folder / "rigol_no_x.csv")
    assert (scope.channels, scope.rate) == (2, 50_000)
