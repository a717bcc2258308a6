"""MATPOWER case files. They are MATLAB programs, of which only the plain matrices are read."""

import math
import re
from dataclasses import dataclass

import numpy as np

from mpicons.arrays import Array, Floats, Ints, object_array
from mpicons.errors import counted
from mpicons.graph.csr import Graph, Nodes, from_edges
from mpicons.io.tables.labels import first_repeat, locate
from mpicons.io.tables.source import Source, shown

BUS_COLUMNS = (
    *("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE"),
    *("VMAX", "VMIN", "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"),
)
_ISOLATED = 4  # a bus type
_STATUS = 10  # a branch column
_TOPOLOGY = {"F_BUS", "T_BUS", "BR_STATUS", "BUS_I", "BUS_TYPE"}
_TEXT_OR_COMMENT = re.compile(r"(?<![\w\])])('(?:[^'\n]|'')*')|[%#][^\n]*")
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_STATEMENT = r"(?m)(?:^|;)[ \t]*(?:\w+\.)?"


@dataclass(frozen=True)
class _Matrix:
    numbers: Floats
    lines: list[int]


def read(source: Source) -> Graph:
    code = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), source.data.decode())
    code = _TEXT_OR_COMMENT.sub(lambda found: found[1] or "", code)
    bus, branch = _matrix(source, code, "bus", 13), _matrix(source, code, "branch", _STATUS + 1)
    if not bus.lines:
        raise source.error("mpc.bus is empty. Give the case at least one bus.")
    labels = _whole(source, bus, [0], "a bus number")[:, 0]
    if repeat := first_repeat(labels):
        raise source.error(
            f"bus {labels[repeat[0]]} is listed twice. Remove one row.", bus.lines[repeat[1]]
        )
    given = _whole(source, branch, [0, 1], "a bus number")
    ends = locate(given.ravel(), labels).reshape(-1, 2)
    for row, side in np.argwhere(ends < 0)[:1]:
        raise source.error(
            f"this branch names bus {given[row, side]}, which is not in mpc.bus. Correct one.",
            branch.lines[row],
        )

    attributes: dict[str, Array] = dict(zip(BUS_COLUMNS[1:], bus.numbers.T[1:].copy()))
    notes = ["read as a MATPOWER case", *_apply_statements(source, code, attributes)]
    names = re.search(_STATEMENT + r"bus_name\s*=\s*\{([^}]*)\}", code)
    texts = re.findall(r"'((?:[^'\n]|'')*)'", names[1]) if names else []
    if len(texts) == len(labels):
        attributes["bus_name"] = object_array([text.replace("''", "'").strip() for text in texts])

    in_service = _whole(source, branch, [_STATUS], "a branch status")[:, 0] != 0
    connected = (bus.numbers[ends, 1] != _ISOLATED).all(axis=1)
    if count := np.count_nonzero(~in_service):
        notes.append(f"dropped {counted(int(count), 'branch', 'branches')} out of service")
    if count := np.count_nonzero(in_service & ~connected):
        notes.append(f"dropped {counted(int(count), 'branch', 'branches')} at isolated buses")
    if re.search(_STATEMENT + r"dcline\s*=\s*\[\s*[0-9]", code):
        notes.append("left out the DC lines")
    tails, heads = ends[in_service & connected].T
    nodes = Nodes(labels, attributes=attributes)
    return from_edges(nodes, tails, heads, directed=False, notes=notes)


def _matrix(source: Source, code: str, name: str, least_width: int) -> _Matrix:
    found = list(re.finditer(rf"{_STATEMENT}{name}\s*=(?!=)\s*(\[?)", code))
    if not found:
        raise source.error(
            f"there is no matrix mpc.{name}. Copy the file again, or name another --format."
        )
    start = found[-1].end()
    line = code.count("\n", 0, start) + 1
    end = code.find("]", start)
    if found[-1][1] and end < 0:
        raise source.error(f"mpc.{name} is never closed. Copy the whole file again.", line)
    if (
        len(found) > 1
        or not found[0][1]
        or not re.match(r"\][ \t]*([;,\n]|$)", code[end : end + 99])
    ):
        raise source.error(_computed(name), line)

    rows: list[list[float]] = []
    lines: list[int] = []
    pending = ""
    for number, text in enumerate(code[start:end].split("\n"), line):
        text, continued, _ = text.partition("...")
        pending += " " + text
        if continued:
            continue
        for words in filter(None, (row.replace(",", " ").split() for row in pending.split(";"))):
            wanted = max(len(rows[0]) if rows else len(words), least_width)
            if len(words) != wanted:
                raise source.error(
                    f"this row of mpc.{name} has {counted(len(words), 'number')}, not {wanted}. "
                    "Correct it.",
                    number,
                )
            rows.append([_number(source, word, number) for word in words])
            lines.append(number)
        pending = ""
    return _Matrix(np.array(rows) if rows else np.empty((0, least_width)), lines)


def _number(source: Source, word: str, line: int) -> float:
    try:
        return float(word)
    except ValueError:
        pass
    # Some published cases give their voltages and impedances as 12.47/sqrt(3) or 50/3.
    quotient = re.fullmatch(rf"(-?{_NUMBER})/(?:({_NUMBER})|sqrt\(({_NUMBER})\))", word)
    if quotient and (divisor := float(quotient[2] or 0) or math.sqrt(float(quotient[3] or 0))):
        return float(quotient[1]) / divisor
    raise source.error(
        f"{shown(word)} is not a plain number. Correct it, or write the case with savecase.", line
    )


def _whole(source: Source, matrix: _Matrix, columns: list[int], what: str) -> Ints:
    numbers = matrix.numbers[:, columns]
    for row, i in np.argwhere((numbers != np.floor(numbers)) | (np.abs(numbers) > 2**53))[:1]:
        raise source.error(f"{numbers[row, i]:g} cannot be {what}. Correct it.", matrix.lines[row])
    return numbers.astype(np.int64)


def _computed(name: str) -> str:
    return (
        f"MATLAB code computes or changes mpc.{name} here. Load the case in MATPOWER and "
        "write it out as plain numbers with savecase."
    )


def _apply_statements(source: Source, code: str, attributes: dict[str, Array]) -> list[str]:
    """Follow later statements that rescale whole columns, as from kW to MW.

    A bus column that any other statement changes is dropped, since its numbers would be wrong.
    """
    notes = []
    pattern = _STATEMENT + r"(bus|branch)\s*\(([^=;\n]*)\)\s*=(?!=)([^;\n]*)"
    for found in re.finditer(pattern, code):
        name, index, value = found[1], found[2], re.sub(r"\s", "", found[3])
        line = code.count("\n", 0, found.end()) + 1
        named = re.search(r",\s*(\[[\w\s,]+\]|\w+)\s*$", index)
        words = re.findall(r"\w+", named[1]) if named else []
        numbers = {"bus": BUS_COLUMNS, "branch": ("F_BUS", "T_BUS", *["BR_"] * 8, "BR_STATUS")}[
            name
        ]
        columns = [{str(i + 1): n for i, n in enumerate(numbers)}.get(word, word) for word in words]
        known = all(c in BUS_COLUMNS if name == "bus" else c == c.upper() for c in columns)
        if not columns or not known or _TOPOLOGY.intersection(columns) or value == "[]":
            raise source.error(_computed(name), line)
        columns = [column for column in columns if name == "bus" and column in attributes]
        itself = re.escape(re.sub(r"\s", "", f"bus({index})"))
        scaling = re.fullmatch(rf"(?:\w+\.)?{itself}\.?([*/])({_NUMBER})", value)
        plain = not re.search(r"(?m)^\s*(if|for|while|switch)\b", code[: found.start()])
        if columns and scaling and plain and re.match(r"\s*:\s*,", index) and float(scaling[2]):
            apply = np.multiply if scaling[1] == "*" else np.divide
            with np.errstate(all="ignore"):
                attributes.update({c: apply(attributes[c], float(scaling[2])) for c in columns})
            notes.append(f"applied line {line}: {', '.join(columns)} {scaling[1]} {scaling[2]}")
        elif columns:
            for column in columns:
                attributes.pop(column, None)
            notes.append(f"left out {', '.join(columns)}, which code on line {line} changes")
    return notes
