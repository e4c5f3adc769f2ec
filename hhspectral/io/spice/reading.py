"""A SPICE netlist as the parts of a circuit. Ports and modulation are marked in comments that begin with ``*hh``."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...core import checks
from ...errors import InputError
from ...models.base.multiport import Scatterer
from ...models.circuits.distributed import TransmissionLine
from ...models.circuits.elements import OPEN_SWITCH, Capacitor, Element, Inductor, MutualInductance, Resistor, Switch
from ...models.kinds.device import Port
from ...models.kinds.waveform import Waveform, pulse
from ..kinds import NETLIST_TITLE
from ..text import read_text
from .cards import MARK, Block, Card, blocks_of, joined_lines
from .own_exports import restated
from .values import Scope

NETLIST_SUFFIXES = (".cir", ".ckt", ".net", ".sp", ".spi", ".spice")
MAX_NETLIST_BYTES, DEEPEST_SUBCIRCUIT, MOST_CARDS = 20_000_000, 20, 200_000
_KINDS: dict[str, type[Element]] = {"r": Resistor, "l": Inductor, "c": Capacitor}
_CURES = {
    "v": f"Sources are not part of a model: mark a port instead, as in {MARK} port in z=50",
    "s": f"A switch needs a control source. Draw a resistor instead, and mark it, as in {MARK} switch R1 duty=0.25",
}
_CURES["i"] = _CURES["v"]


@dataclass
class Netlist:
    elements: list[Element | MutualInductance | Scatterer] = field(default_factory=list)
    ports: list[Port] = field(default_factory=list)
    w: float | None = None


def read_netlist(path: Path, parameters: Mapping[str, str | float], encoding: str | None = None) -> Netlist:
    """``parameters`` replace those of its ``.param`` lines."""
    text = read_text(path, encoding=encoding, limit=MAX_NETLIST_BYTES)
    title = text.partition("\n")[0].strip()
    try:
        if re.match(rf"(?i)[rlckx]\S*(\s+\S+){{2}}\s+[\d{{.]|\.(?!title)[a-z]|{re.escape(MARK)}\s", title):
            raise InputError("line 1: SPICE takes the first line as a title, and would drop this. Put a title above it")
        names, text = restated(text) if title == NETLIST_TITLE else ({}, text)
        whole, given = blocks_of(joined_lines(text)), {name.lower(): value for name, value in parameters.items()}
        for name in given.keys() - whole.parameters.keys():
            raise InputError(f"there is no .param {name}")
        values = {name: value.lower() if isinstance(value, str) else float(value) for name, value in given.items()}
        expansion = _Expansion(names)
        expansion.add(whole, Scope(whole.parameters | values), "", {}, 0)
    except InputError as error:
        raise InputError(f"{path.name}, {error}") from None
    return expansion.netlist


class _Expansion:
    """Whatever lies inside a subcircuit gets that instance's name in front of its own, as in x1.a."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self.netlist, self._names, self._count = Netlist(), names, 0

    def add(self, block: Block, scope: Scope, prefix: str, pins: Mapping[str, str], depth: int) -> None:
        def node(word: str) -> str:
            if word == "ground":
                raise InputError('in SPICE the ground is "0" or "gnd", and a node named "ground" would be taken for it')
            return "0" if word in ("0", "gnd") else pins.get(word) or self._names.get(word) or prefix + word

        seen, elements = set[str](), dict[str, Element]()
        # Marks and couplings may stand before the elements that they name.
        for card in sorted(block.cards, key=lambda card: card.words[0][0] in "*k"):
            with card.blamed():
                (name, *words), self._count = card.words, self._count + 1
                if self._count > MOST_CARDS:
                    raise InputError(
                        f"with its subcircuits written out, the netlist is over the limit of {MOST_CARDS:,} lines"
                    )
                if name in seen and name != MARK:
                    raise InputError(f"there is already an element {name}")
                seen.add(name)
                if name == MARK:
                    self._mark(card, scope, node, elements)
                elif name[0] in _KINDS:
                    elements[name] = _element(card, scope, node, prefix + name)
                elif name[0] == "t":
                    self.netlist.elements.append(_line(card, scope, node))
                elif name[0] == "k":
                    self._couple(card, scope, elements)
                elif name[0] == "x" and words:
                    inner = block.subcircuit(words[-1])
                    if depth >= DEEPEST_SUBCIRCUIT:
                        raise InputError(f"subcircuits are nested deeper than the limit of {DEEPEST_SUBCIRCUIT}")
                    if len(inner.pins) != len(words) - 1:
                        raise InputError(f"{words[-1]} has {len(inner.pins)} pins, but {name} gives {len(words) - 1}")
                    given = _settings(card, scope, inner.parameters)
                    joined = dict(zip(inner.pins, map(node, words), strict=False))
                    self.add(inner, Scope(inner.parameters | given, scope), f"{prefix}{name}.", joined, depth + 1)
                else:
                    raise InputError(f"{name[:80]}: {_CURES.get(name[0], 'Only R, L, C, K, T and X are supported')}")
        self.netlist.elements += elements.values()

    def _couple(self, card: Card, scope: Scope, elements: Mapping[str, Element]) -> None:
        coils = [_named(word, elements) for word in card.words[1:-1]]
        if len(coils) < 2 or card.settings or not all(isinstance(each, Inductor) for each in coils):
            raise InputError("K takes two inductors or more, and then their coupling")
        k, self._count = scope.value(card.words[-1]), self._count + math.comb(len(coils), 2) - 1
        if self._count > MOST_CARDS:
            raise InputError(f"the couplings are over the limit of {MOST_CARDS:,}")
        self.netlist.elements += [
            MutualInductance(str(a.name), str(b.name), k) for a, b in itertools.combinations(coils, 2)
        ]

    def _mark(self, card: Card, scope: Scope, node: Callable[[str], str], elements: dict[str, Element]) -> None:
        match card.words[1:]:
            case ["port", place, *name] if len(name) < 2:
                impedance = _settings(card, scope, {"z"}).get("z", 50.0)
                self.netlist.ports.append(
                    Port(node(place), impedance, name=self._names.get(name[0], name[0]) if name else None)
                )
            case ["modulation", frequency] if not card.settings:
                if self.netlist.w is not None:
                    raise InputError("the modulation's frequency is given twice")
                if re.search(r"\dmhz", frequency):
                    raise InputError("in SPICE, M means milli. Write megahertz as meg")
                self.netlist.w = 2 * math.pi * checks.positive("the modulation's frequency", scope.value(frequency))
            case ["modulate", name, *flags] if flags in ([], ["reciprocal"]):
                element, given = (
                    _named(name, elements),
                    _settings(card, scope, {"depth", "phase", "tone", "mean", "pulse", "start", "duty"}),
                )
                if (
                    isinstance(element, Switch)
                    or ("pulse" in given) != ("duty" in given)
                    or ("start" in given) > ("duty" in given)
                ):
                    raise InputError("a pulse needs a duty, and may have a start; a switch takes no other modulation")
                if not given.keys() & {"depth", "mean", "pulse"} or (
                    element.modulation and element.reciprocal != bool(flags)
                ):
                    raise InputError("modulate needs a depth; and all the marks of one element say reciprocal, or none")
                shape = (element.modulation or Waveform()) + Waveform(mean=given.get("mean", 0.0))
                if "depth" in given:
                    phase, tone = (
                        math.radians(given.get("phase", 0.0)),
                        checks.integer("tone", given.get("tone", 1), minimum=1),
                    )
                    shape += Waveform.cosine(given["depth"], phase=phase, tone=tone)
                if "pulse" in given:
                    shape += pulse(given["pulse"], given.get("start", 0.0), given["duty"])
                elements[name] = element.replace(modulation=shape, reciprocal=bool(flags))
            case ["switch", name]:
                element, given = _named(name, elements), _settings(card, scope, {"start", "duty", "off"})
                if (
                    not isinstance(element, Resistor)
                    or "duty" not in given
                    or (element.modulation and not isinstance(element, Switch))
                ):
                    raise InputError("switch needs an unmodulated resistor, and a duty")
                start, earlier = given.get("start", 0.0), element.parameters()
                closed = [*earlier.get("closed", ()), (start, start + given["duty"])]
                off = given.get("off", earlier.get("off", OPEN_SWITCH))
                elements[name] = Switch(
                    element.first, element.second, closed=closed, on=element.value, off=off, name=element.name
                )
            case _:
                raise InputError(
                    f"a mark is {MARK} port NODE, {MARK} modulation HERTZ, {MARK} modulate ELEMENT depth=D, or "
                    f"{MARK} switch RESISTOR duty=D"
                )


def _element(card: Card, scope: Scope, node: Callable[[str], str], name: str) -> Element:
    letter = card.words[0][0]
    given = _settings(card, scope, {letter, "m", "ic"})
    if len(card.words) + (letter in given) != 4:
        raise InputError(f"{card.words[0]} takes two nodes and a value; device models are not supported")
    value, copies = (
        given[letter] if letter in given else scope.value(card.words[3]),
        checks.positive("m", given.get("m", 1)),
    )
    return _KINDS[letter](
        node(card.words[1]), node(card.words[2]), value * copies if letter == "c" else value / copies, name=name
    )


def _line(card: Card, scope: Scope, node: Callable[[str], str]) -> TransmissionLine:
    given = _settings(card, scope, {"z0", "zo", "td", "f", "nl"})
    if (
        len(card.words) != 5
        or len(given.keys() & {"z0", "zo"}) != 1
        or ("td" in given) == ("f" in given)
        or {"td", "nl"} <= given.keys()
    ):
        raise InputError(f"{card.words[0]} takes four nodes, Z0=, and either TD= or F= (and NL=)")
    delay, ends = (
        given["td"] if "td" in given else given.get("nl", 0.25) / checks.positive("f", given["f"]),
        [*map(node, card.words[1:])],
    )
    return TransmissionLine(ends[:2], ends[2:], impedance=given.get("z0") or given.get("zo", 0), delay=delay)


def _settings(card: Card, scope: Scope, allowed: Collection[str]) -> dict[str, float]:
    for name in card.settings:
        if name not in allowed:
            raise InputError(f"{card.words[0]} does not take {name[:80]}=")
    return {name: scope.value(text) for name, text in card.settings.items()}


def _named(name: str, elements: Mapping[str, Element]) -> Element:
    if name not in elements:
        raise InputError(f"there is no resistor, inductor or capacitor {name[:80]} beside this line")
    return elements[name]
