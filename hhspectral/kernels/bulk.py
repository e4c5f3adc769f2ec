"""Taylor steps of many small real systems y' = A(φ) y at once, one system to each lane of a vector.

The systems share the places of their entries. Each has its own values, its own length of step, and its own number of
steps, so what it gets does not depend on the others.
"""

import math

from ..core.arrays import Array
from .compiling import kernel
from .simd import load, offset, pointer, splat, store

#: The systems of one block.
LANES = 8
#: The columns that are stepped together, in registers.
GROUP = 4
#: The highest power of the series.
ORDER = 22
#: The columns that check the others leave out this many of its last terms.
LEFT_OUT = 2
_LANES = (0,) * LANES
_WIDTH = GROUP * LANES


@kernel
def taylor_steps(
    rows: Array,
    entries: Array,
    tones: Array,
    means: Array,
    swings: Array,
    clocks: Array,
    states: Array,
    exact: int,
    waves: Array,
    table: Array,
    series: Array,
) -> None:
    """Moves the ``states`` (block, group, row, column, lane) on. The columns from number ``exact`` on are checks.

    ``rows`` has the first entry of each row. ``entries`` has each one's column, first swing, and first place in the
    ``table``. Both end with one item more. An entry is its ``means`` (block, entry, lane), plus its ``swings``
    (block, swing, a or b, lane), each a cos mφ + b sin mφ with m from ``tones``. ``clocks`` (block, 3, lane) hold the
    first φ, the length of a step, and the number of steps.

    The last three are scratch: (highest tone + 2, 2, lane), (place, lane), and (row, ORDER + 1, column, lane).
    """
    size, highest, zero = len(rows) - 1, len(waves) - 2, splat(0.0, _LANES)
    wave, slopes, powers = pointer(waves), pointer(table), pointer(series)
    for block in range(len(states)):
        mean = offset(pointer(means), block * means.shape[1] * LANES)
        swing = offset(pointer(swings), block * swings.shape[1] * 2 * LANES)
        steps = 0
        for lane in range(LANES):
            steps = max(steps, int(clocks[block, 2, lane]))
        for step in range(steps):
            for lane in range(LANES):  # tone 0 needs no wave, so its place holds the lengths
                wave[lane] = clocks[block, 1, lane] if step < clocks[block, 2, lane] else 0.0
                phase = clocks[block, 0, lane] + step * clocks[block, 1, lane]
                wave[2 * LANES + lane], wave[3 * LANES + lane] = math.cos(phase), math.sin(phase)
            length, cosine, sine = load(wave, 0, _LANES), load(wave, 2 * LANES, _LANES), load(wave, 3 * LANES, _LANES)
            even, odd = cosine, sine
            for tone in range(2, highest + 1):
                even, odd = even * cosine - odd * sine, odd * cosine + even * sine
                store(wave, 2 * tone * LANES, even)
                store(wave, (2 * tone + 1) * LANES, odd)

            for entry in range(len(entries) - 1):  # the series of each entry, times the length
                own = offset(slopes, entries[entry, 2] * LANES)
                store(own, 0, length * load(mean, entry * LANES, _LANES))
                for power in range(1, entries[entry + 1, 2] - entries[entry, 2]):
                    store(own, power * LANES, zero)
                for n in range(entries[entry, 1], entries[entry + 1, 1]):
                    a, b = load(swing, 2 * n * LANES, _LANES), load(swing, (2 * n + 1) * LANES, _LANES)
                    even, odd = load(wave, 2 * tones[n] * LANES, _LANES), load(wave, (2 * tones[n] + 1) * LANES, _LANES)
                    value, slope = length * (a * even + b * odd), length * (b * even - a * odd)
                    for power in range(ORDER):
                        store(own, power * LANES, load(own, power * LANES, _LANES) + value)
                        turn = (tones[n] / (power + 1)) * length
                        value, slope = turn * slope, zero - turn * value

            for group in range(states.shape[1]):
                state = offset(pointer(states), (block * states.shape[1] + group) * size * _WIDTH)
                for row in range(size):
                    for place in range(0, _WIDTH, LANES):
                        store(powers, row * (ORDER + 1) * _WIDTH + place, load(state, row * _WIDTH + place, _LANES))
                for power in range(ORDER):
                    share = 1 / (power + 1)
                    for row in range(size):
                        first = second = third = fourth = zero
                        for entry in range(rows[row], rows[row + 1]):
                            own = offset(slopes, entries[entry, 2] * LANES)
                            latest = offset(powers, (entries[entry, 0] * (ORDER + 1) + power) * _WIDTH)
                            for n in range(min(entries[entry + 1, 2] - entries[entry, 2], power + 1)):
                                factor, earlier = load(own, n * LANES, _LANES), offset(latest, -n * _WIDTH)
                                first += factor * load(earlier, 0, _LANES)
                                second += factor * load(earlier, LANES, _LANES)
                                third += factor * load(earlier, 2 * LANES, _LANES)
                                fourth += factor * load(earlier, 3 * LANES, _LANES)
                        following = offset(powers, (row * (ORDER + 1) + power + 1) * _WIDTH)
                        store(following, 0, share * first)
                        store(following, LANES, share * second)
                        store(following, 2 * LANES, share * third)
                        store(following, 3 * LANES, share * fourth)
                for row in range(size):
                    for column in range(GROUP):
                        total, own = zero, offset(powers, row * (ORDER + 1) * _WIDTH + column * LANES)
                        for power in range(ORDER if group * GROUP + column < exact else ORDER - LEFT_OUT, -1, -1):
                            total += load(own, power * _WIDTH, _LANES)
                        store(state, row * _WIDTH + column * LANES, total)
