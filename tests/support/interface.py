"""The public interface as data: names, arguments in order with their defaults, members of classes, and flags."""

import inspect

import click

import hhspectral as hh
from hhspectral import errors
from hhspectral.cli.entry import command_line


def arguments(function):
    """One "name=default" each, in order. A star leads those that must be given by keyword."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(each.kind.name, "") + name + ("" if each.default is each.empty else f"={_shown(each.default)}")
        for name, each in inspect.signature(function).parameters.items()
    ]


def python_interface():
    found = {f"errors.{name}": [] for name, thing in vars(errors).items() if inspect.getmodule(thing) is errors}
    for name in hh.__all__:
        thing = getattr(hh, name)
        if isinstance(thing, type) and issubclass(thing, Exception):
            found |= {f"{name} is a {base.__name__}": [] for base in thing.__mro__[:-1]}
            continue
        found[name] = arguments(thing) if callable(thing) else []
        for member in dir(thing) if isinstance(thing, type) else ():
            if not member.startswith("_"):
                value = getattr(thing, member)
                found[f"{name}.{member}"] = arguments(value) if callable(value) else []
    return found


def flags(group=command_line, prefix="hhspectral"):
    """Per command, each flag with whether it takes a value, whether it is required, and its default."""
    found = {}
    for name, command in group.commands.items():
        found[f"{prefix} {name}"] = [
            flag + " VALUE" * (not getattr(each, "is_flag", False)) + "!" * each.required + _default(each)
            for each in command.params
            for flag in each.opts + each.secondary_opts
        ]
        if isinstance(command, click.Group):
            found |= flags(command, f"{prefix} {name}")
    return found


def _default(parameter):
    return f"={parameter.default}" if type(parameter.default) in (str, int, float) else ""


def _shown(default):
    return default.__name__ if callable(default) else repr(default)
