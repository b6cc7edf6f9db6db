"""Print each dependency at the lowest version that pyproject.toml allows, as pip's constraints."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    name, floor = re.findall(r"([\w.-]+)>=([\w.]+)", requirement)[0]
    print(f"{name}=={floor}")
