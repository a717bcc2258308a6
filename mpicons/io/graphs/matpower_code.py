"""What the code in a MATPOWER case does to its matrices.

A statement is passed over only if it is known to leave the buses and branches alone. Any other is
followed, or costs the attributes that it may change, or has the file refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mpicons.arrays import Array
from mpicons.errors import InputError
from mpicons.io.graphs.matlab import Statement
from mpicons.io.graphs.matpower_columns import COLUMNS, DEFINED_BY, SUMMED, TOPOLOGY
from mpicons.io.tables.source import Source, shown

NUMBER = r"(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_CURE = "Load the case in MATPOWER and write it out as plain numbers with savecase."
_RUNS_TEXT = re.compile(r"\b(eval|evalc|evalin|assignin|feval|run|source)\b")
_HARMLESS = re.compile(
    r"(define_constants|disp|display|fprintf|printf|warning|error|assert|format|clc|close|tic|toc"
    r"|addpath|mpver|save|savecase|runpf|rundcpf|runopf|rundcopf|printpf|case_info)\b"
)


def computed(source: Source, name: str, line: int) -> InputError:
    return source.error(f"MATLAB code computes or changes mpc.{name} here. {_CURE}", line)


@dataclass
class Follower:
    """It is shown each statement but the matrices themselves, in order."""

    source: Source
    case: str
    """The variable that holds the matrices; nothing in version 1, where they stand alone."""
    attributes: dict[str, Array]
    defined: set[str] = field(default_factory=set)
    """The fields that have been given so far."""
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """By attribute, why."""
    _result: str = ""  # the variable that the function returns
    _variables: set[str] = field(default_factory=set)
    _redefined: set[str] = field(default_factory=set)  # names that may not mean their column

    def follow(self, statement: Statement) -> None:
        if statement.keyword == "function":
            returned = re.findall(r"\w+", statement.target)[1:]
            if statement.certain and len(returned) == 1 and self.case:
                self._result = returned[0]
        elif self.defined and _RUNS_TEXT.search(statement.value):
            raise self._not_understood(statement)
        elif statement.target.startswith("[") or (statement.keyword and statement.target):
            self._assign_several(statement)
        elif statement.target:
            self._assign(statement)
        elif self.defined and not self._only_looks(statement):
            raise self._not_understood(statement)

    def _not_understood(self, statement: Statement) -> InputError:
        text = f"{statement.target} =" * bool(statement.target) + statement.written
        return self.source.error(
            f"the MATLAB code {shown(' '.join(text[:200].split()))} may change the buses or "
            f"branches, and no code is run. {_CURE}",
            statement.line,
        )

    @property
    def _holders(self) -> set[str]:
        """The variables in which the data are."""
        return {self.case, self._result} - {""} or {"bus", "branch", "bus_name"}

    def _only_looks(self, statement: Statement) -> bool:
        """Does a statement with no assignment change nothing? An unknown name may be a script."""
        text = statement.value.strip()
        first, *others = re.findall(r"\w+", text) or [""]
        if not self.case and "gen" in (first, *others) and re.search(r"\+\+|--|^clear", text):
            self._leave_out(SUMMED, statement)
        if "++" in text or "--" in text:
            return self._holders.isdisjoint([first, *others])
        if first in ("clear", "clearvars"):
            named = bool(re.fullmatch(r"\w+(\s+\w+)+", text))
            return named and {"all", "variables", *self._holders}.isdisjoint(others)
        known = first in self._variables or first in self._holders
        return known or bool(statement.keyword or _HARMLESS.match(text))

    def _assign_several(self, statement: Statement) -> None:
        """`[a, b] = ...`, or the head of a loop."""
        names = re.findall(r"\w+|~", statement.target)
        if self.defined and not self._holders.isdisjoint(names):
            raise self._not_understood(statement)
        if not self.case and "gen" in names and "gen" in self.defined:
            self._leave_out(SUMMED, statement)
        usual = DEFINED_BY.get(statement.value.strip().removesuffix("()"), ())
        self._variables.update(names)
        self._redefined.update(names)
        self._redefined -= {name for name, meant in zip(names, usual) if name == meant}

    def _assign(self, statement: Statement) -> None:
        variable = re.split(r"\W", statement.target, maxsplit=1)[0]
        rest = statement.target[len(variable) :].strip()
        if not self.case and variable == "gen":
            self._variables.add(variable)
            self._assign_field(statement, variable, rest)
        elif variable not in self._holders:
            self._variables.add(variable)
            self._redefined.add(variable)
            if statement.certain and not rest and _is_usual_value(variable, statement.value):
                self._redefined.remove(variable)
        elif not self.case:
            self._assign_field(statement, variable, rest)
        elif named := re.match(r"\.\s*(\w+)\s*", rest):
            if variable != self.case and named[1] in ("bus", "branch", "bus_name"):
                raise self._not_understood(statement)
            if variable != self.case and named[1] == "gen":
                self._leave_out(SUMMED, statement)
            self._assign_field(statement, named[1], rest[named.end() :])
        elif self.defined:
            self._assign_case(statement, rest)

    def _assign_case(self, statement: Statement, rest: str) -> None:
        value = _squeezed(statement.value)
        if not rest and value == self.case:
            return
        if rest or not re.fullmatch(rf"scale_load\([^(),]+,{self.case}(,[^()]*)?\)", value):
            raise self._not_understood(statement)
        self._leave_out(["PD", "QD", "PG", "PMIN"], statement)  # a generator may stand for a load

    def _assign_field(self, statement: Statement, name: str, rest: str) -> None:
        if name not in self.defined:
            return
        if name == "bus_name":
            self._leave_out([name], statement)
            return
        place = re.fullmatch(r"\((.*)\)\s*(\.?[-+*/^|&])?", rest, re.DOTALL)
        columns = self._columns(name, place[1]) if place else []
        value = _squeezed(statement.value)
        deletes = value.replace(",", "").replace(";", "") in ("[]", "''")
        if name == "gen" and (not columns or deletes or {"GEN_BUS", "GEN_STATUS"} & set(columns)):
            self._leave_out(SUMMED, statement)
            return
        if not place or not columns or TOPOLOGY.intersection(columns) or deletes:
            raise computed(self.source, name, statement.line)
        if name == "branch":
            return
        itself = re.escape(_squeezed(statement.target))
        scaling = None if place[2] else re.fullmatch(rf"{itself}\.?([*/])({NUMBER})", value)
        whole = re.fullmatch(r":,(\[[^][]*\]|\w+)", _squeezed(place[1]))
        if scaling and whole and statement.certain and float(scaling[2]):
            self._scale(columns, scaling[1], scaling[2], statement.line)
        else:
            self._leave_out(columns, statement)

    def _columns(self, name: str, index: str) -> list[str]:
        """The columns that an index such as `:, [PD, 4]` names; none if that is not certain."""
        known = COLUMNS[name]
        named = re.search(r",\s*+(\[[\w\s,]++\]|\w++)\s*+$", index)
        words = re.findall(r"\w+", named[1]) if named else []
        by_number = {str(i + 1): column for i, column in enumerate(known)}
        columns = [by_number.get(word, word) for word in words]
        certain = self._redefined.isdisjoint(words) and set(columns) <= set(known)
        return list(dict.fromkeys(columns)) if certain else []

    def _scale(self, columns: list[str], operator: str, number: str, line: int) -> None:
        apply = np.multiply if operator == "*" else np.divide
        present = [column for column in columns if column in self.attributes]
        with np.errstate(all="ignore"):
            for column in present:
                self.attributes[column] = apply(self.attributes[column], float(number))
        if present:
            self.notes.append(f"applied line {line}: {', '.join(present)} {operator} {number}")

    def _leave_out(self, columns: Sequence[str], statement: Statement) -> None:
        present = [column for column in columns if column in self.attributes]
        for column in present:
            del self.attributes[column]
            self.left_out[column] = (
                f"was left out, since MATLAB code on line {statement.line} of {self.source.name} "
                f"changes it and no code is run. {_CURE}"
            )
        if present:
            self.notes.append(
                f"left out {', '.join(present)}, which code on line {statement.line} changes"
            )


def _squeezed(code: str) -> str:
    return "".join(code.replace("...", " ").split())


def _is_usual_value(name: str, value: str) -> bool:
    """Is this `PD = 3`, which gives a column's name the meaning that it has anyway?"""
    return any(
        name in known and value.strip() == str(known.index(name) + 1) for known in COLUMNS.values()
    )
