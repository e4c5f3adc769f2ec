from pathlib import Path

import numpy as np
import pytest

import hhspectral as hh

PERIOD, TONES = 5e-4, {1: 0.025 * np.exp(0.3j), 3: 0.004j}
SHAPE = hh.Waveform(TONES)
RANDOM = np.random.default_rng(0)


def tones_of(times, header="time (s),value", keys="", row="{t:.6e},{v:.8f}", overrides=None, values=None):
    values = SHAPE(2 * np.pi * times / PERIOD) if values is None else values
    rows = (
        row.format(t=t, v=v, ms=1e3 * t, mV=1e3 * v, n=n) for n, (t, v) in enumerate(zip(times, values, strict=True))
    )
    Path("t.csv").write_text("\n".join([header, *rows]))
    terms = f'[modulation]\nfrequency = "2 kHz"\n[[modulation.terms]]\nsamples = "t.csv"\n{keys}'
    Path("m.toml").write_text(f"format = 1\n[network]\nmass = 1\nstiffness = 1\n{terms}")
    found = hh.read_model("m.toml", overrides).network().modulation
    return np.array([found[k].toarray().item() if k in found else 0 for k in range(1, 6)])


def expected(tolerance=1e-6):
    return pytest.approx([TONES.get(k, 0) for k in range(1, 6)], abs=tolerance)


@pytest.mark.parametrize(
    "times",
    [
        np.arange(100) / 100,
        np.arange(400) / 100,
        np.arange(17) / 16,
        np.arange(-130, 245) / 100,
        np.arange(1000) / 37.3,
        np.arange(50_000) / 9_999.7,
        np.sort(np.r_[0, RANDOM.random(80), 1]),
        np.cumsum(RANDOM.uniform(0.002, 0.06, 120)),
    ],
    ids=["one", "four", "repeated end", "before the trigger", "incommensurate", "long", "uneven", "uneven and several"],
)
def test_the_times_are_used(folder, times):
    assert tones_of(times * PERIOD) == expected()


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("Model,TBS1052\nSource,CH1\nVertical Units,V\n\nTIME,CH1", "{t:.6e},{v:.8f}", ""),
        ("Time (ms);Value (V)", "{ms:.6f};{v:.8f}", ""),
        ("x-axis,1\nsecond,Volt", "{t:+.6E},{v:+.8E}", ""),
        ("Time [s],CH1 (V),CH2 (mV)", "{t:.6e},7,{mV:.5f}", 'column = "CH2"'),
    ],
)
def test_oscilloscope_headers(folder, header, row, keys):
    assert tones_of(np.arange(300) / 100 * PERIOD, header, keys, row) == expected()


def test_several_channels_need_a_choice(folder):
    with pytest.raises(hh.InputError, match=r"ch1, ch2.*column ="):
        tones_of(np.arange(9) / 9 * PERIOD, "TIME,CH1,CH2", row="{t},{v},0")


def test_noise_is_averaged_and_held_steps_keep_their_times(folder):
    times = np.arange(4000) / 100 * PERIOD
    noisy = SHAPE(2 * np.pi * times / PERIOD) + RANDOM.normal(0, 0.004, 4000)
    assert tones_of(times, keys="tones = 5", values=noisy) == expected(3e-4)
    steps = tones_of(np.array([0, 0.3, 1]) * PERIOD, keys="hold = true\ntones = 5", values=[0.1, -0.1, 0.1])
    assert steps == pytest.approx(list(hh.Waveform.square(0.1, duty=0.3, tones=5).tones.values()))


def test_a_trace_keeps_its_shape_when_the_frequency_changes(folder):
    times = np.arange(400) / 100 * PERIOD
    assert tones_of(times, overrides={"modulation.frequency": "1 kHz"}) == expected()
    assert tones_of(7 * times, keys='period = "3.5 ms"', values=SHAPE(2 * np.pi * times / PERIOD)) == expected()


@pytest.mark.parametrize(
    ("stretch", "header", "message"),
    [
        (0.4, "time (s),value", "less than one"),
        (2.5, "time (s),value", "does not repeat"),
        (1e3, "t,value", "too many"),
    ],
)
def test_times_that_do_not_fit_keep_their_old_meaning_with_a_warning(folder, stretch, header, message):
    phases = 2 * np.pi * np.arange(50) / 50
    times = stretch * PERIOD * phases / (2 * np.pi)
    with pytest.warns(hh.InputWarning, match=message):
        assert tones_of(times, header, values=SHAPE(phases)) == expected()
    with pytest.raises(hh.InputError, match=message):
        tones_of(times, header, 'period = "0.5 ms"', values=SHAPE(phases))


def test_numbered_rows_are_one_period(folder):
    assert tones_of(np.arange(50) / 50 * PERIOD, "t,value", row="{n},{v:.8f}") == expected()
