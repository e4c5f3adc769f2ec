"""The keys of a model file, and their types. docs/model-files.md describes them."""

import types
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..errors import InputError
from ..models.base.layout import suggestion

MODEL_FORMAT = 1
Quantity = float | str
Site = int | str | list[int]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)


class File(Section):
    """A matrix in a file, where its name alone does not say enough."""

    file: str
    variable: str | None = None
    triangle: Literal["symmetric", "hermitian", "one-way"] | None = None
    scalars: Literal["float64", "complex128", "float32", "complex64"] | None = None


#: A file; or inline, a number (times the identity), a diagonal, or rows.
MatrixValue = str | File | float | list[float] | list[list[float]]


class Rayleigh(Section):
    Q: float | None = None
    frequencies: list[Quantity] | None = None
    alpha: float | None = None
    beta: float | None = None


class Shape(Section):
    """One waveform."""

    depth: Quantity | None = None
    phase: Quantity = 0.0
    shape: Literal["cosine", "square", "kick"] | None = None
    tone: int | None = None
    duty: float | None = None
    samples: list[float] | str | None = None
    column: str | None = None
    period: Quantity | None = None
    hold: bool | None = None
    tones: int | None = None


class Term(Shape):
    on: Literal["stiffness", "couplings", "damping", "mass"] = "stiffness"
    sites: list[int | str] | None = None
    phase_step: Quantity = 0.0
    matrix: MatrixValue | None = None
    add: MatrixValue | None = None


class Modulation(Section):
    frequency: Quantity
    terms: list[Term] = Field(default_factory=list)


class Lattice(Section):
    nx: int | None = None
    ny: int | None = None
    theta: Quantity | None = None
    omega0: Quantity | None = None
    w: Quantity | None = None
    I0: float | None = None
    V: Quantity | None = None
    s: int | None = None
    J: Quantity | None = None
    gamma: Quantity | None = None
    Q: float | None = None
    loss: Literal["uniform", "friction"] | None = None
    hall_force: Quantity | None = None
    missing: list[list[int]] | None = None
    boundary: str | list[str] | None = None
    frequency_offsets: list[list[float]] | None = None
    phase_offsets: list[list[float]] | None = None


class Tables(Section):
    sites: str | None = None
    couplings: str | None = None
    mass: MatrixValue | None = None
    stiffness: MatrixValue | None = None
    damping: MatrixValue | None = None
    gyroscopic: MatrixValue | None = None
    circulatory: MatrixValue | None = None
    speed: Quantity | None = None
    triangle: Literal["symmetric", "one-way"] | None = None
    Q: float | None = None
    diagonal_Q: float | None = None
    modal_Q: float | list[float] | None = None
    rayleigh: Rayleigh | None = None
    positions: MatrixValue | None = None


class Pendula(Section):
    names: list[str] | None = None
    mass: Quantity | list[Quantity]
    length: Quantity | list[Quantity] | None = None
    frequency: Quantity | list[Quantity] | None = None
    Q: float | list[float] | None = None
    inverted: bool | list[bool] | None = None
    springs: list[list[int | Quantity]] = Field(default_factory=list)
    positions: MatrixValue | None = None


class Part(Section):
    nodes: list[int | str] = Field(min_length=2, max_length=2)
    C: Quantity | None = None
    L: Quantity | None = None
    R: Quantity | None = None
    modulation: Shape | list[Shape] | None = None
    reciprocal: bool = False
    name: str | None = None


class Mutual(Section):
    inductors: list[str] = Field(min_length=2, max_length=2)
    k: float


class Contact(Section):
    nodes: list[int | str] = Field(min_length=2, max_length=2)
    closed: list[float] | list[list[float]]
    on: Quantity | None = None
    off: Quantity | None = None
    name: str | None = None


#: A node against the ground, or [node, return node].
Ends = list[int | str | list[int | str]]


class Cable(Section):
    nodes: Ends = Field(min_length=2, max_length=2)
    impedance: Quantity | None = None
    delay: Quantity | None = None
    length: Quantity | None = None
    velocity_factor: float | None = None
    loss: float | None = None


class Measured(Section):
    nodes: Ends
    file: str


class Tunnel(Section):
    nodes: list[int | str] = Field(min_length=2, max_length=2)
    inductance: Quantity | None = None
    critical_current: Quantity | None = None
    modulation: Shape | list[Shape] | None = None
    name: str | None = None


class Diode(Section):
    nodes: list[int | str] = Field(min_length=2, max_length=2)
    capacitance: Quantity
    potential: Quantity | None = None
    grading: float | None = None
    bias: Quantity | None = None
    name: str | None = None


class Board(Section):
    elements: list[Part] = []
    junctions: list[Tunnel] = []
    varactors: list[Diode] = []
    mutuals: list[Mutual] = []
    switches: list[Contact] = []
    lines: list[Cable] = []
    blocks: list[Measured] = []
    netlist: str | None = None
    parameters: dict[str, Quantity] = {}
    Q: float | None = None


class Coupling(Section):
    first: int
    second: int
    offset: list[int] | None = None
    stiffness: Quantity


class Cell(Section):
    vectors: list[list[float]]
    positions: list[list[float]] | None = None
    mass: Quantity | list[Quantity]
    frequency: Quantity | list[Quantity]
    Q: float | None = None
    couplings: list[Coupling]


class Hop(Section):
    first: int
    second: int
    offset: list[int] | None = None
    rate: Quantity
    phase: Quantity = 0.0
    tone: int | None = None
    modulation: Shape | list[Shape] | None = None


class FirstOrder(Section):
    frequency: Quantity | list[Quantity]
    loss: Quantity | list[Quantity] | None = None
    couplings: list[Hop] = []
    names: list[str] | None = None
    vectors: list[list[float]] | None = None
    positions: list[list[float]] | None = None


class Line(Section):
    site: Site
    impedance: Quantity | None = None
    damping: Quantity | None = None
    name: str | None = None


class Span(Section):
    start: Quantity
    stop: Quantity
    points: int


class Monomial(Section):
    position: int = 0
    velocity: int = 0
    coefficient: float | list[float]


class Forces(Section):
    quadratic: float | list[float] | None = None
    cubic: float | list[float] | None = None
    nonlinear_damping: float | list[float] | None = None
    cubic_damping: float | list[float] | None = None
    polynomial: list[Monomial] | None = None
    pendulum: Quantity | list[Quantity] | None = None
    sites: list[Site] | None = None
    bonds: list[list[Site]] | Literal["all"] | None = None


class Bias(Section):
    site: Site
    value: Quantity


class Excitation(Section):
    pump: Site | None = None
    detuning: Quantity | list[Quantity] | None = None
    frequency: Quantity | list[Quantity] | None = None
    f: Quantity | list[Quantity] | None = None
    bias: list[Bias] | None = None
    temperature: Quantity | None = None
    detunings: Span | None = None
    frequencies: Span | None = None


class Document(Section):
    format: int
    title: str | None = None
    frequency_unit: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    lattice: Lattice | None = None
    network: Tables | None = None
    pendula: Pendula | None = None
    circuit: Board | None = None
    cell: Cell | None = None
    modes: FirstOrder | None = None
    modulation: Modulation | None = None
    nonlinear: list[Forces] = Field(default_factory=list)
    ports: list[Line] = Field(default_factory=list)
    drive: Excitation = Field(default_factory=Excitation)


def validated(data: dict[str, Any]) -> Document:
    version = data.get("format")
    if isinstance(version, int) and version != MODEL_FORMAT:
        raise InputError(f"format = {version} is not known; this hhspectral reads format = {MODEL_FORMAT}")
    try:
        return Document.model_validate(data)
    except ValidationError as failure:
        # A mistyped key also makes a required one go missing; the typo is the cause.
        # Of a union's branches, the deepest fits best.
        error = max(failure.errors(), key=lambda each: (each["type"] == "extra_forbidden", len(each["loc"])))
    section, path = _follow(error["loc"])
    if error["type"] == "extra_forbidden":
        hint = (
            suggestion(str(error["loc"][-1]), section.model_fields)
            or f"; the keys here are {', '.join(section.model_fields)}"
        )
        raise InputError(f"unknown key {path}{hint}")
    if error["type"] == "missing":
        raise InputError(
            f"the key {path} is missing" + f": start the file with format = {MODEL_FORMAT}" * (path == "format")
        )
    raise InputError(f"{path}: {error['msg'][0].lower()}{error['msg'][1:]}, not {str(error['input'])[:60]!r}")


def _follow(location: tuple[Any, ...]) -> tuple[type[Section], str]:
    """The section that holds the last key, and the path to it without pydantic's names for union branches."""
    holder: type[Section] = Document
    section, path = holder, ""
    for position, step in enumerate(location):
        if isinstance(step, int):
            path += f".{step}"
        elif step in section.model_fields:
            holder, path = section, f"{path}.{step}"
            section = next(_sections(section.model_fields[step].annotation), Section)
        elif (
            position == len(location) - 1
            and section is not Section
            and not step.startswith(("list[", section.__name__))
        ):
            holder, path = section, f"{path}.{step}"
    return holder, path.lstrip(".")


def _sections(annotation: Any) -> typing.Iterator[type[Section]]:
    if (
        isinstance(annotation, type)
        and not isinstance(annotation, types.GenericAlias)
        and issubclass(annotation, Section)
    ):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


@contextmanager
def at_key(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
