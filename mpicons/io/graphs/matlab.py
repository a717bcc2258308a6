"""Cutting MATLAB or Octave code into statements, without running any of it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_TEXT_OR_COMMENT = re.compile(
    r"""(?P<text>(?<![\w\])}.'])'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+")"""
    r"|(?P<more>\.\.\.)[^\n]*|[%#][^\n]*"
)
_BLOCK_MARK = re.compile(r"(?m)^[ \t]*+[%#]([{}])[ \t]*+$")
_OUTSIDE = re.compile(r"\.\.\.\n|[][(){}]|[;,\n][\s;,]*+|[=~!<>]=|=")
_INSIDE = re.compile(r"[][(){}]")
_OPENS = re.compile(r"(if|for|parfor|while|switch|try|do|unwind_protect)\b")
_CLOSES = re.compile(r"(end(if|for|parfor|while|switch|function|_try_catch|_unwind_protect)?)$")
_BRANCHES = re.compile(r"(else|elseif|case|otherwise|catch|until|break|continue)\b")
_LEADING = re.compile(r"(else|try|otherwise|do)\s+")


@dataclass(frozen=True)
class Statement:
    line: int
    target: str
    """What is assigned to, with any operator as in `x +=`; nothing if this is no assignment."""
    value: str
    """The rest, with its line ends. Texts in quotes are blanked, at their own length."""
    written: str
    """The same, with the texts."""
    keyword: str = ""
    """`function`, or the word that opens or continues a block."""
    certain: bool = True
    """It runs exactly once: it is in no loop, branch or further function."""


def statements(text: str) -> Iterator[Statement]:
    """The statements that may run, in order."""
    written = _TEXT_OR_COMMENT.sub(_without_comment, _without_blocks(text))
    code = _TEXT_OR_COMMENT.sub(_blanked, written)
    depth, line, counted_to = 0, 1, 0
    first, may_have_left = True, False
    for start, equals, end in _spans(code):
        whole = code[start:end].strip()
        if not whole:
            continue
        start = code.index(whole[0], start)
        line += code.count("\n", counted_to, start)
        counted_to = start
        if _CLOSES.match(whole):
            depth = max(depth - 1, 0)
            continue
        if whole == "return":
            if not depth and not may_have_left:
                return
            may_have_left = True
            continue
        found = _OPENS.match(whole) or _BRANCHES.match(whole) or re.match(r"(function)\b", whole)
        keyword = found[1] if found else ""
        depth += bool(_OPENS.match(whole)) - (keyword == "until")
        may_have_left |= keyword == "function" and not first
        first = False
        if leading := _LEADING.match(whole):  # a statement may follow these with no comma
            keyword, start = "", start + leading.end()
        target = "" if equals is None else code[start:equals].replace("...", " ").strip()
        rest = slice(start if equals is None else equals + 1, end)
        certain = not depth and not may_have_left
        yield Statement(line, target, code[rest], written[rest], keyword, certain)


def _without_blocks(text: str) -> str:
    """Less the comments between `%{` and `%}`, which may be nested."""
    pieces, depth, done = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        piece = text[done : mark.start()]
        pieces.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        done = mark.end()
    return "".join(pieces) + ("" if depth else text[done:])


def _without_comment(found: re.Match[str]) -> str:
    return found["text"] or found["more"] or ""


def _blanked(found: re.Match[str]) -> str:
    return "'" + " " * (len(found[0]) - 2) + "'" if found["text"] else found[0]


def _spans(code: str) -> Iterator[tuple[int, int | None, int]]:
    """Where each statement starts, has its first `=` outside brackets, and ends."""
    start = at = depth = 0
    equals = None
    while found := (_INSIDE if depth else _OUTSIDE).search(code, at):
        sign, at = found[0], found.end()
        if sign in "([{":
            depth += 1
        elif sign in ")]}":
            depth = max(depth - 1, 0)
        elif sign == "=" and equals is None:
            equals = found.start()
        elif sign[0] in ";,\n":
            yield start, equals, found.start()
            start, equals = at, None
    yield start, equals, len(code)
