"""The HTML page. Each figure is one marked section, which a later run replaces."""

import re
from html import escape
from pathlib import Path

from .._version import __version__
from ..errors import InputError
from ..io.atomic import atomic
from .section import FIGURES, Section

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="hhspectral">
<title>The paper, recomputed</title>
<style>
body { font: 16px/1.45 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
img { max-width: 100%; } table { border-collapse: collapse; margin: 1rem 0; }
th, td { text-align: left; padding: .25rem 1.5rem .25rem 0; border-bottom: 1px solid #ccc; } small { color: #555; }
</style></head><body>
<h1>The paper, recomputed</h1>
<p>Salerno, Ozawa, Price and Carusotto, <cite>Floquet topological system based on frequency-modulated classical
coupled harmonic oscillators</cite>, from Newton's equations with all counter-rotating terms. Frequencies are in
units of J. Nothing is tuned towards the paper's values.</p>
"""


def prepare(folder: Path) -> None:
    page = folder / "index.html"
    if page.exists() and b'name="generator" content="hhspectral"' not in page.read_bytes():
        raise InputError(f"folder: {page} was not written by hhspectral, and would be lost. Choose another folder")
    folder.mkdir(parents=True, exist_ok=True)


def write(folder: Path, name: str, section: Section, quick: bool, seconds: float) -> None:
    page = folder / "index.html"
    earlier = page.read_text(encoding="utf-8") if page.exists() else ""
    parts = {match[1]: match[0] for match in re.finditer(r'<section id="([\w-]+)">.*?</section>\n', earlier, re.DOTALL)}
    rows = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>\n" for row in section.rows)
    links = ", ".join(f'<a href="{name}-{key}.nc">{escape(key)}</a>' for key in section.data)
    picture = f'<img src="{name}.png" alt="{escape(section.title)}">\n' if section.figure else ""
    parts[name] = (
        f'<section id="{name}"><h2>{escape(section.title)}</h2>\n<p>{escape(section.note)}</p>\n{picture}'
        f"<table><tr><th>quantity</th><th>here</th><th>the paper</th></tr>\n{rows}</table>\n"
        f"<small>Data: {links}. hhspectral {__version__}, {'quick form, ' * quick}{seconds:.1f} s.</small></section>\n"
    )
    with atomic(page, "folder", None) as draft:
        draft.write_text(
            _HEAD + "".join(parts.get(each, "") for each in FIGURES) + "</body></html>\n", encoding="utf-8"
        )
