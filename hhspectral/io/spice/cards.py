"""A netlist's text as cards: its lines, joined and split into words, and sorted into subcircuits."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import InputError

MARK = "*hh"
# These say what a simulator should do with the circuit, and do not change it.
_SKIPPED = {".ac", ".dc", ".op", ".tran", ".noise", ".sp", ".four", ".print", ".plot", ".probe", ".save", ".meas"}
_SKIPPED |= {".measure", ".ic", ".nodeset", ".title", ".width", ".backanno"}
_SCALING_OPTIONS = {"scale", "rshunt", "cshunt", "rseries"}
_WORD = re.compile(r"(?:\{[^{}]*\}|'[^']*'|[^\s{}'])+|\S")


class Card(NamedTuple):
    line: int
    words: list[str]
    settings: dict[str, str]  # from name=value

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error if str(error).startswith("line ") else InputError(f"line {self.line}: {error}") from None


@dataclass
class Block:
    """The whole netlist, or a subcircuit."""

    pins: list[str] = field(default_factory=list)
    outer: "Block | None" = None
    parameters: dict[str, str] = field(default_factory=dict)
    cards: list[Card] = field(default_factory=list)
    subcircuits: dict[str, "Block"] = field(default_factory=dict)

    def subcircuit(self, name: str) -> "Block":
        block: Block | None = self
        while block and name not in block.subcircuits:
            block = block.outer
        if block is None:
            raise InputError(f"there is no .subckt {name}")
        return block.subcircuits[name]


def joined_lines(text: str) -> list[tuple[int, str]]:
    """With their numbers; less the title, comments other than marks, control sections, and all after ``.end``."""
    lines, control = list[tuple[int, list[str]]](), 0
    for number, given in enumerate(text.split("\n")[1:], 2):
        line = re.split(r";|(?:^|\s)(?:\$|//)", given, maxsplit=1)[0].strip().lower()
        first = [*line.split(maxsplit=1), ""][0]
        if control or first == ".control":
            control = 0 if first == ".endc" else control or number
        elif first == ".end":
            break
        elif line.startswith("+"):
            # As in SPICE, it goes on from the last line that is not a comment, and to SPICE a mark is one.
            if not (earlier := next((each for _, each in reversed(lines) if not each[0].startswith("*")), None)):
                raise InputError(f"line {number}: there is no line for the + to continue")
            earlier.append(line[1:])
        elif line and (not line.startswith("*") or first == MARK):
            lines.append((number, [line]))
    if control:
        raise InputError(f"line {control}: .control has no .endc")
    return [(number, " ".join(parts)) for number, parts in lines]


def card_of(number: int, line: str) -> Card:
    words, settings, last = list[str](), dict[str, str](), None
    for word in _WORD.findall("=".join(part.strip() for part in line.split("="))):
        if "=" in word:
            last, value = word.split("=", 1)
            if last in settings:
                raise InputError(f"line {number}: {last} is given twice")
            settings[last] = value
        elif last is not None and words[:1] == [".param"]:  # there, an expression needs no braces
            settings[last] += f" {word}"
        elif word != "params:":
            words.append(word)
    if not words:
        raise InputError(f"line {number}: this is neither an element nor a command")
    return Card(number, words, {name: value.rstrip(", ") for name, value in settings.items()})


def blocks_of(lines: list[tuple[int, str]]) -> Block:
    whole = block = Block()
    opened = list[Card]()
    for card in itertools.starmap(card_of, lines):
        with card.blamed():
            command, *words = card.words
            if command == ".subckt":
                if not words or words[0] in block.subcircuits or len(set(words[1:])) < len(words) - 1:
                    raise InputError(".subckt needs a name that is new, and pins that differ")
                block.subcircuits[words[0]] = block = Block(words[1:], block, card.settings)
                opened.append(card)
            elif command == ".ends":
                if block.outer is None:
                    raise InputError(".ends has no .subckt")
                block, _ = block.outer, opened.pop()
            elif command == ".param":
                if words or not card.settings:
                    raise InputError(".param takes name=value; functions are not supported")
                block.parameters |= card.settings
            elif command in (".option", ".options"):
                for name in _SCALING_OPTIONS & card.settings.keys():
                    raise InputError(f"the option {name} changes the circuit, and is not supported")
            elif command in (".include", ".inc", ".lib"):
                raise InputError(f"{command} is not followed, since no other file is read. Paste in what it holds")
            elif command.startswith(".") and command not in _SKIPPED:
                raise InputError(f"{command} is not supported")
            elif command not in _SKIPPED:
                block.cards.append(card)
    for card in opened:
        raise InputError(f"line {card.line}: .subckt has no .ends")
    return whole
