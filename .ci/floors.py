"""Print pip constraints that hold each requirement of pyproject.toml at its lowest version."""

import re
import sys
import tomllib
from pathlib import Path

TOOLS = {"mypy", "pytest-xdist", "ruff"}  # only these may go without a floor


def constraints(pyproject: str) -> list[str]:
    settings = tomllib.loads(pyproject)
    project = settings["project"]
    groups = [settings["build-system"]["requires"], project["dependencies"]]
    groups += project["optional-dependencies"].values()
    pins = []
    for requirement in (requirement for group in groups for requirement in group):
        name = re.split(r"[^\w.-]", requirement)[0]
        if floor := re.search(r">=\s*([\w.]+)", requirement.partition(";")[0]):
            pins.append(f"{name}=={floor[1]}")
        elif name not in {project["name"], *TOOLS}:
            sys.exit(f"pyproject.toml gives no lowest version for {name}. Write {name}>=VERSION.")
    return pins


if __name__ == "__main__":
    pyproject = Path(__file__).parent.parent / "pyproject.toml"
    print(*constraints(pyproject.read_text(encoding="utf-8")), sep="\n")
