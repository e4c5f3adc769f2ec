import numpy as np
import pytest

import hhspectral as hh


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 Hz", 2 * np.pi),
        ("2.5MHz", 5e6 * np.pi),
        ("3 mHz", 6e-3 * np.pi),
        ("1e3 rad/s", 1e3),
        ("2 khz", 4e3 * np.pi),
        (7, 7),
    ],
)
def test_frequencies(text, value):
    assert hh.angular(text) == pytest.approx(value)


@pytest.mark.parametrize("text", ["1 mhz", "1 MHZ", "1 kg", "fast", "1,5 Hz", "1e999 Hz"])
def test_unclear_frequencies(text):
    with pytest.raises(hh.InputError, match="frequency"):
        hh.angular(text)
