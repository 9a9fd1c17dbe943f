"""The little MATLAB that case files use: matrices, arithmetic and assignments to columns.

Published cases convert their own units in closing statements, so the matrices alone are not
enough. Statements are interpreted here from their syntax tree, and any other is refused.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from grid.documents import Floats
from timeseries.errors import InputError

MAX_STATEMENTS = 1000
MAX_EXPRESSION_LENGTH = 500
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.acos}
TEXT_OR_COMMENT = re.compile(r"""'[^'\n]*'|"[^"\n]*"|%.*|\.\.\..*\n""")
# The function's header and end, text, cell arrays, and `[PQ, PV, ...] = idx_bus`.
HARMLESS = re.compile(
    r"function\b.*|end|return|define_constants|\[[\w\s,]*\]\s*=\s*idx_\w+|[\w.]+\s*=\s*(''|\{.*)",
    re.DOTALL,
)


def interpret(source: str, constants: Mapping[str, float]) -> dict[str, Any]:
    """The variables that a script assigns, by their full names, such as `mpc.bus`."""
    variables: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, **constants}
    for count, statement in enumerate(_statements(source)):
        if count == MAX_STATEMENTS:
            raise InputError(f"A case may have {MAX_STATEMENTS:,} statements at most.")
        if HARMLESS.fullmatch(statement):
            continue
        try:
            with np.errstate(all="ignore"):
                _assign(statement, variables)
        except InputError:
            raise
        except (SyntaxError, ValueError, TypeError, LookupError, OverflowError) as error:
            shown = " ".join(statement[:60].split())
            raise InputError(f"`{shown}` is not data or plain arithmetic.") from error
    return variables


def _statements(source: str) -> Iterator[str]:
    code = TEXT_OR_COMMENT.sub(
        lambda match: "''" if match[0][0] in "'\"" else " ", "\n".join(_live_lines(source))
    )
    depth = start = 0
    for mark in re.finditer(r"[\[\]{};\n]", code + "\n"):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        if depth == 0 and mark[0] in ";\n":
            if statement := code[start : mark.start()].strip():
                yield statement
            start = mark.end()
    if depth:
        raise InputError("A bracket is never closed; the file may be cut short.")


def _live_lines(source: str) -> Iterator[str]:
    """The lines outside block comments."""
    depth = 0
    for line in source.splitlines():
        depth += line.strip() == "%{"
        if not depth:
            yield line
        elif line.strip() == "%}":
            depth -= 1


def _assign(statement: str, variables: dict[str, Any]) -> None:
    left, right = (side.strip() for side in statement.split("=", 1))
    target = _parse(left)
    if isinstance(target, ast.Call):
        matrix = variables[_name(target.func)]
        matrix[_cells(target, variables)] = _evaluate(_parse(right), variables)
    elif right.startswith("[") and right.endswith("]"):
        variables[_name(target)] = _matrix(left, right[1:-1], variables)
    else:
        # Only a literal makes a matrix, so memory stays in proportion to the file.
        variables[_name(target)] = np.asarray(_evaluate(_parse(right), variables)).item()


def _matrix(name: str, body: str, variables: dict[str, Any]) -> Floats:
    def number(cell: str, row: int) -> float:
        try:
            return float(cell)
        except ValueError:
            pass
        try:
            return np.asarray(_evaluate(_parse(cell), variables)).item()
        except (SyntaxError, ValueError, LookupError) as error:
            raise InputError(f"Row {row} of {name} holds `{cell:.30}`, not a number.") from error

    rows = [cells for line in re.split(r"[;\n]", body) if (cells := line.replace(",", " ").split())]
    for row, cells in enumerate(rows, 1):
        if len(cells) != len(rows[0]):
            raise InputError(f"Row {row} of {name} has {len(cells)} values, not {len(rows[0])}.")
    return np.array([[number(cell, row) for cell in cells] for row, cells in enumerate(rows, 1)])


def _parse(expression: str) -> ast.expr:
    if len(expression) > MAX_EXPRESSION_LENGTH:
        raise ValueError("too long")
    python = re.sub(r"\.?\^", "**", re.sub(r"\.([*/])", r"\1", expression)).replace(":", "...")
    python = re.sub(r"\[([^\[\]]*)\]", lambda m: re.sub(r"(?<=\w)\s+(?=\w)", ",", m[0]), python)
    return ast.parse(python, mode="eval").body


def _name(node: ast.expr) -> str:
    if not isinstance(node, ast.Name | ast.Attribute):
        raise ValueError("not a name")
    return ast.unparse(node)


def _evaluate(node: ast.expr, variables: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.List(elts=items):
            return np.array([float(_evaluate(item, variables)) for item in items])
        case ast.UnaryOp(op=operator, operand=operand):
            return OPERATORS[type(operator)](_evaluate(operand, variables))
        case ast.BinOp(left=left, op=operator, right=right):
            operands = _evaluate(left, variables), _evaluate(right, variables)
            if np.broadcast(*operands).size > max(map(np.size, operands)):
                raise ValueError("shapes differ")
            return OPERATORS[type(operator)](*operands)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in FUNCTIONS:
            return FUNCTIONS[name](_evaluate(argument, variables))
        case ast.Call(func=matrix):
            return variables[_name(matrix)][_cells(node, variables)]
    return variables[_name(node)]


def _cells(call: ast.Call, variables: dict[str, Any]) -> tuple[Any, ...]:
    """The numpy index for `matrix(rows, columns)`, which counts from 1."""
    axes = []
    for argument, size in zip(call.args, np.shape(variables[_name(call.func)]), strict=True):
        if isinstance(argument, ast.Constant) and argument.value is Ellipsis:
            axes.append(np.arange(size))
            continue
        places = np.atleast_1d(_evaluate(argument, variables)).astype(int) - 1
        if places.min() < 0:
            raise IndexError("below 1")
        axes.append(places)
    return np.ix_(*axes)
