"""SPICE's numbers, and arithmetic on its parameters. Nothing here is run as code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping

from ...errors import InputError

_SUFFIXES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "mil": 25.4e-6, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_SUFFIXES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18}
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?P<suffix>meg|mil|[tgkmuµμnpfa])?[a-zω]*(?P<rest>[\w.]*)"
    r"|(?P<name>[a-z_]\w*)"
)
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {"ln": math.log, "log": math.log, "abs": abs, "min": min, "max": max}
_FUNCTIONS |= {name: getattr(math, name) for name in ("sqrt", "exp", "log10", "sin", "cos", "tan", "atan", "pow")}
LONGEST_EXPRESSION, DEEPEST_PARAMETER = 1000, 50


class Scope:
    """The parameters of the whole netlist, or of one use of a subcircuit. They may be defined in any order."""

    def __init__(self, definitions: Mapping[str, str | float], outer: "Scope | None" = None) -> None:
        self._known, self._outer, self._asked = dict(definitions), outer, list[str]()

    def value(self, text: str) -> float:
        """Of a number, a name, or an expression with or without its braces or quotes."""
        if len(text) > LONGEST_EXPRESSION:
            raise InputError(f"an expression is longer than the limit of {LONGEST_EXPRESSION} characters")
        source = _TOKEN.sub(_as_python, re.sub(r"[{}']", " ", text).replace("^", "**")).strip()
        try:
            if not re.fullmatch(r"[\w\s.+\-*/(),]*", source):
                raise ValueError
            number = self._evaluate(ast.parse(source, mode="eval").body)
        except InputError:
            raise
        except (SyntaxError, ValueError, TypeError, KeyError, ArithmeticError, RecursionError, MemoryError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{text[:80]!r} is not a number, nor arithmetic that gives one")
        return number

    def _parameter(self, name: str) -> float:
        if name not in self._known:
            if self._outer is None and name != "pi":
                raise InputError(f"{name!r} is not a parameter; define it with .param. Device models are not supported")
            return self._outer._parameter(name) if self._outer else math.pi
        if isinstance(definition := self._known[name], str):
            if name in self._asked or len(self._asked) > DEEPEST_PARAMETER:
                raise InputError(f"the parameter {name!r} depends on itself, or on over {DEEPEST_PARAMETER} in a row")
            self._asked.append(name)
            self._known[name] = definition = self.value(definition)
            self._asked.pop()
        return definition

    def _evaluate(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(value=float(number)):
                return number
            case ast.Name(id=name):
                return self._parameter(name[1:])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=inner):
                _require_brackets(node, inner)
                return self._evaluate(inner) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=action, right=right):
                if isinstance(action, ast.Pow):
                    _require_brackets(node, right)
                return _OPERATORS[type(action)](self._evaluate(left), self._evaluate(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return float(_FUNCTIONS[name[1:]](*map(self._evaluate, arguments)))
        raise ValueError


def _require_brackets(outer: ast.expr, inner: ast.expr) -> None:
    """Simulators differ on -a^b and a^b^c. Without brackets around it, the inner power ends where the whole does."""
    if isinstance(inner, ast.BinOp) and isinstance(inner.op, ast.Pow) and inner.end_col_offset == outer.end_col_offset:
        raise InputError("simulators differ on -a^b and a^b^c, so put the power in brackets")


def _as_python(token: re.Match[str]) -> str:
    if token["name"]:
        return f"_{token['name']}"  # so that none is a keyword
    if token["rest"]:
        raise InputError(f"simulators differ on {token[0][:80]!r}. Write such a number as 4.7k, not as 4k7")
    return repr(float(token["number"]) * _SUFFIXES.get(token["suffix"], 1.0)).replace("inf", "1e999")
