"""Our exports spell a modulation out in behavioural sources, so that ngspice runs them. This turns those into marks."""

import json
import math
import re
from functools import partial

from .cards import MARK

_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_TONE = rf"\n\+ ({_NUMBER})\*cos\(({_NUMBER})\*time({_NUMBER})\)"
_PULSE = rf"\n\+ ({_NUMBER})\*u\(({_NUMBER})-\(({_NUMBER})\*time({_NUMBER})\)\+floor\(({_NUMBER}\*time{_NUMBER})\)\)"
_EXCESS = rf"(?P<inverse>\(1/\(1\+)?\((?P<mean>{_NUMBER})(?P<tones>(?:{_TONE}|{_PULSE})*)\)(?(inverse)\)-1\))"
_ENDS = r"(?P<number>\d+) (?P<first>\w+) (?P<second>\w+)"
_SAME, _VOLTAGE = r"(?P=number)", r"v\((?P=first),(?P=second)\)"
_VALUE = rf"(?P<value>{_NUMBER})"
_MODULATED = {
    "R": rf"R{_ENDS} {_VALUE}\nB{_SAME} (?P=first) (?P=second) I={_VOLTAGE}/(?P=value)\*{_EXCESS}",
    "C": rf"C{_ENDS} {_VALUE}\nB{_SAME} a{_SAME} 0 V={_VOLTAGE}\*{_EXCESS}\nV{_SAME} a{_SAME} b{_SAME} 0\n"
    rf"Cm{_SAME} b{_SAME} 0 (?P=value)\nF{_SAME} (?P=first) (?P=second) V{_SAME} 1",
    "L": rf"V(?P<number>\d+) (?P<first>\w+) a{_SAME} 0\nL{_SAME} a{_SAME} (?P<second>\w+) {_VALUE}\n"
    rf"B{_SAME} (?P=first) (?P=second) I=i\(V{_SAME}\)\*{_EXCESS}",
}
_QUOTED = r'("(?:[^"\\\n]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*")'


def restated(text: str) -> tuple[dict[str, str], str]:
    """The true names of the nodes and ports, and the text with marks. Every line keeps its number."""
    names = {
        node: json.loads(name, strict=False) for node, name in re.findall(rf"(?m)^\* node (n\d+) is {_QUOTED}$", text)
    }
    stated = re.search(rf"(?m)^\* modulation: ({_NUMBER}) Hz$", text)
    w = 2 * math.pi * _number(stated[1]) if stated else math.nan

    def port(match: re.Match[str]) -> str:
        names[f"port{match[2]}"] = json.loads(match[1], strict=False)
        return f"\n{MARK} port {match[3]} port{match[2]} z={match[4]}"

    text = re.sub(rf"(?m)^\* port {_QUOTED}\nRport(\d+) (\w+) 0 ({_NUMBER})$", port, text)
    text = re.sub(rf"(?m)^\* modulation: ({_NUMBER}) Hz$", rf"{MARK} modulation \1", text)
    for letter, pattern in _MODULATED.items():
        text = re.sub(rf"(?m)^{pattern}$", partial(_with_marks, letter, w), text)
    return names, re.sub(r"(?m)^Bdrive .*$", "", text)


def _with_marks(letter: str, w: float, match: re.Match[str]) -> str:
    name = letter + match["number"]
    mark = f"{MARK} modulate {name}" + " reciprocal" * ((letter == "C") == bool(match["inverse"]))
    lines = [f"{name} {match['first']} {match['second']} {match['value']}", f"{mark} mean={match['mean']}"]
    for depth, rate, phase in re.findall(_TONE, match["tones"]):
        tone = _number(rate) / w if w else math.nan
        if not (0.5 < tone < 1e6 and abs(tone - round(tone)) < 1e-9):  # edited since; it is then refused as it stands
            return match[0]
        lines.append(f"{mark} depth={depth} tone={round(tone)} phase={math.degrees(_number(phase))!r}")
    for height, duty, rate, shift, again in re.findall(_PULSE, match["tones"]):
        if again != f"{rate}*time{shift}" or not abs(2 * math.pi * _number(rate) - w) < 1e-9 * w:
            return match[0]
        lines.append(f"{mark} pulse={height} start={-_number(shift)!r} duty={duty}")
    return "\n".join(lines) + "\n" * (match[0].count("\n") + 1 - len(lines))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
