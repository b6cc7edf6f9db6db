"""Print the lowest versions that pyproject.toml allows, as pip's constraints.

They are those of the dependencies and of the file formats. Each keeps its environment marker, so
pip applies the floor that belongs to its Python.
"""

from __future__ import annotations

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["formats"]):
    versions, semicolon, marker = requirement.partition(";")
    name, floor = re.findall(r"([\w.-]+)>=([\w.]+)", versions)[0]
    print(f"{name}=={floor}{semicolon}{marker}")
