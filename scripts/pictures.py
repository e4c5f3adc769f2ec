"""Draws every picture of the manual anew, from the pages' own snippets, the examples and the paper's figures."""

import os
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

from hhspectral.cli import main

ROOT = Path(__file__).resolve().parents[1]
WIDEST = 1300


def run(command: str) -> None:
    if main(shlex.split(command, comments=True)):
        sys.exit(f"{command} failed")


def draw() -> None:
    run("reproduce --out .")
    run("chern --theta 1/5 --omega0 2012.5 --grid 24 --plot chern.png")
    run("ribbon --theta 1/5 --omega0 2012.5 --plot ribbon.png")
    run("evolve --nx 20 --ny 14 --omega0 2012.5 --gamma 0 --packet 1.7 --duration 30 --animate packet.gif")
    for example in ("one_way_chain", "real_pendula", "drum"):
        runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")
    runpy.run_path(str(ROOT / "scripts" / "chern_disorder.py"), run_name="__main__")
    for page in ("tutorial", "cookbook", "lattice", "nonlinear"):
        names, text = {}, (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
        for language, snippet in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            if language == "python":
                exec(snippet, names)
            else:
                for line in snippet.splitlines():
                    run(line.removeprefix("hhspectral "))


if __name__ == "__main__":
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        draw()
        for name in set(re.findall(r"images/(\w+\.(?:png|gif))", pages)):
            if name.endswith(".gif"):
                shutil.copy(name, ROOT / "docs" / "images")
                continue
            picture = Image.open(name).convert("RGB")
            picture.thumbnail((WIDEST, WIDEST), Image.Resampling.LANCZOS)
            picture.quantize(256, Image.Quantize.MEDIANCUT, kmeans=2).save(
                ROOT / "docs" / "images" / name, optimize=True
            )
        os.chdir(ROOT)
