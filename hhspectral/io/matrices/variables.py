"""Choosing among the objects of a PETSc file."""

from pathlib import Path

from ...errors import InputError

_MOST_LISTED = 20


def chosen_object(path: Path, kinds: dict[str, str], variable: str | None) -> str:
    """``kinds`` says of each name whether it is a Mat, a Vec or an IS. A lone Mat goes before its right-hand sides."""
    usable = [name for name, kind in kinds.items() if kind != "IS"]
    matrices = [name for name in usable if kinds[name] == "Mat"] or usable
    if variable in usable or (variable is None and len(matrices) == 1):
        return variable or matrices[0]
    if not usable:
        raise InputError(f"{path} holds no matrix or vector")
    raise InputError(
        f"{path} holds {', '.join(usable[:_MOST_LISTED])}{', …' * (len(usable) > _MOST_LISTED)}"
        f"{f', but not {variable!r}' * (variable is not None)}. "
        f'Name one, as in {{file = "{path.name}", variable = "{usable[0]}"}}'
    )
