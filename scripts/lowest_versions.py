"""Prints each requirement of pyproject.toml pinned to its declared minimum, for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["touchstone"]:
    print(re.sub(">=", "==", requirement))
