"""The part of the MATLAB language that case files use: matrices, and arithmetic that rescales them.

Nothing is run. A statement outside this part is refused if it could change the case.
"""

import ast
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import quoted

Matrix = NDArray[np.float64]

_NOT_CODE = re.compile(
    r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*"|[%#][^\n]*|\.\.\.[^\n]*\n(?:[ \t]*%[^\n]*\n)*"""
)
_PUNCTUATION = re.compile(r"[\[\](){};,\n]")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*(?:\.\w+)*)\s*([({][^=]*)?=(?!=)(.*)", re.DOTALL)
_COLUMN_NAMES = re.compile(r"\[([\w\s,]*)\]\s*=\s*(idx_\w+)(?:\(\))?")
_HARMLESS = re.compile(r"define_constants|clc|(?:disp|fprintf|warning)\s*\(.*\)", re.DOTALL)
_CONTINUED = "\v"  # stands for a line end that does not end the statement
_LONGEST_EXPRESSION = 2000
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "acos": np.arccos, "abs": np.abs}
# The element-wise operators are parsed as Python operators of the same precedence.
_SPELLINGS = {".*": "@", "./": "//", ".^": "**", "^": "**"}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.MatMult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.divide,
    ast.Pow: np.power,
}


class _Unreadable(Exception):
    """A statement that is beyond this reader."""


def read_variables(
    text: str, origin: object, constants: Mapping[str, int]
) -> dict[str, Matrix | InputError]:
    """Each variable by its dotted name: its last value, or the error to raise if it is needed.

    `constants` are the names that MATPOWER's `idx_*` functions define.
    """
    script = _Script(constants)
    for position, (line, statement) in enumerate(_statements(text, origin)):
        word = statement.split(None, 1)[0].partition("[")[0]
        if word in ("return", "end", "endfunction") or (word == "function" and position):
            break
        if word == "function" or _HARMLESS.fullmatch(statement):
            continue
        if names := _COLUMN_NAMES.fullmatch(statement):
            script.forget(re.findall(r"\w+", names[1]))
            continue
        assignment = _ASSIGNMENT.fullmatch(statement)
        if assignment is None:
            raise _refusal(origin, line, statement, "")
        name, index, expression = assignment.groups()
        try:
            with np.errstate(all="ignore"):
                script.assign(name, index, expression.strip())
        except (_Unreadable, SyntaxError, ValueError, IndexError, RecursionError) as error:
            cause = str(error) if isinstance(error, _Unreadable) else ""
            script.spoil(name, _refusal(origin, line, statement, cause))
        except MemoryError:
            script.spoil(name, _refusal(origin, line, statement, ""))
    return script.variables


def _refusal(origin: object, line: int, statement: str, cause: str) -> InputError:
    if cause:
        return InputError(f"{origin}, line {line}: in {statement.split('=')[0].strip()}, {cause}")
    return InputError(
        f"{origin}, line {line}: cannot follow {quoted(' '.join(statement[:200].split()))}, "
        "which may change the case; load the case in MATPOWER and write it out with savecase"
    )


def _without_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            lines[number] = "%"

    def replacement(match: re.Match[str]) -> str:
        if match[0].startswith("..."):
            return _CONTINUED * match[0].count("\n")
        return "" if match[0][0] in "%#" else "''"

    return _NOT_CODE.sub(replacement, "\n".join(lines) + "\n")


def _statements(text: str, origin: object) -> Iterator[tuple[int, str]]:
    code = _without_comments(text)
    depth, start, line = 0, 0, 1
    for match in _PUNCTUATION.finditer(code):
        depth += (match[0] in "[({") - (match[0] in "])}")
        if depth <= 0 and match[0] in ";,\n":
            piece = code[start : match.end()]
            if statement := piece[:-1].replace(_CONTINUED, " ").strip():
                yield line, statement
            line += piece.count("\n") + piece.count(_CONTINUED)
            depth, start = 0, match.end()
    if depth:
        raise InputError(f"{origin}, line {line}: a bracket is not closed; is the file cut short?")


class _Script:
    def __init__(self, constants: Mapping[str, int]) -> None:
        self.variables: dict[str, Matrix | InputError] = {}
        self._constants = {**_CONSTANTS, **constants}

    def forget(self, names: list[str]) -> None:
        for name in names:
            self.variables.pop(name, None)

    def spoil(self, name: str, error: InputError) -> None:
        """Nothing is known of `name` any more, nor of its fields."""
        for field in [key for key in self.variables if key.startswith(f"{name}.")]:
            self.variables[field] = error
        if not isinstance(self.variables.get(name), InputError):
            self.variables[name] = error

    def assign(self, name: str, index: str | None, expression: str) -> None:
        if any(key.startswith(f"{name}.") for key in self.variables):
            raise _Unreadable
        value = self._evaluate(expression)
        if index is None:
            self.variables[name] = value.copy()
            return
        target, literals = self._parse(name + index)
        if not isinstance(target, ast.Call):
            raise _Unreadable
        matrix = self._lookup(name)
        cells = self._cells(matrix, target, literals)
        if value.size != 1 and value.shape != matrix[cells].shape:
            raise _Unreadable
        matrix[cells] = value

    def _evaluate(self, expression: str) -> Matrix:
        if re.fullmatch(r"\[[^\[\]]*\]", expression):
            return self._matrix(expression[1:-1])
        return self._value(*self._parse(expression))

    def _matrix(self, body: str) -> Matrix:
        rows = [row for line in re.split("[;\n]", body) if (row := line.replace(",", " ").split())]
        for number, row in enumerate(rows, start=1):
            if len(row) != len(rows[0]):
                raise _Unreadable(
                    f"row {number} has {len(row)} values, and row 1 has {len(rows[0])}"
                )
        try:
            return np.array(rows, dtype=np.float64).reshape(len(rows), -1 if rows else 0)
        except ValueError:
            return np.array([[self._entry(cell, n) for cell in row] for n, row in enumerate(rows)])

    def _entry(self, cell: str, row: int) -> float:
        try:
            return float(cell)
        except ValueError:
            pass
        try:
            return float(self._value(*self._parse(cell)).item())
        except (_Unreadable, SyntaxError, ValueError):
            raise _Unreadable(f"row {row + 1} has {quoted(cell)}, which is not a number") from None

    def _parse(self, expression: str) -> tuple[ast.expr, dict[str, Matrix]]:
        """The expression as a Python syntax tree, with names in place of its [literals]."""
        if len(expression) > _LONGEST_EXPRESSION or re.search(
            r"[^\w\s.,;:()\[\]+*/^-]|\*\*|//|(?<![\w.])[\d.]+(?![\d.]|[eE][-+\d])[^\W\d]",
            expression,
        ):
            raise _Unreadable
        literals: dict[str, Matrix] = {}

        def name_literal(match: re.Match[str]) -> str:
            literals[f"_{len(literals)}"] = self._matrix(match[1])
            return f"_{len(literals) - 1}"

        code = re.sub(r"\[([^\[\]]*)\]", name_literal, expression)
        code = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", code)
        for matlab, python in _SPELLINGS.items():
            code = code.replace(matlab, python)
        return ast.parse(code.strip(), mode="eval").body, literals

    def _lookup(self, name: str) -> Matrix:
        value = self.variables.get(name, self._constants.get(name))
        if value is None or isinstance(value, InputError):
            raise _Unreadable
        return np.atleast_2d(np.asarray(value, dtype=np.float64))

    def _value(self, node: ast.expr, literals: dict[str, Matrix]) -> Matrix:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.array([[float(str(number))]])
            case ast.Name(id=name) if name in literals:
                return literals[name]
            case ast.Name() | ast.Attribute():
                return self._lookup(ast.unparse(node))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._value(operand, literals) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp():
                return self._arithmetic(node, literals)
            case ast.Call(func=ast.Name(id=name), args=[argument]) if (
                name in _FUNCTIONS and name not in self.variables
            ):
                return _FUNCTIONS[name](self._value(argument, literals))
            case ast.Call():
                matrix = self._lookup(ast.unparse(node.func))
                return matrix[self._cells(matrix, node, literals)]
        raise _Unreadable

    def _arithmetic(self, node: ast.BinOp, literals: dict[str, Matrix]) -> Matrix:
        left, right = self._value(node.left, literals), self._value(node.right, literals)
        scalar = min(left.size, right.size) == 1
        # Between matrices *, / and ^ are not element-wise, and a^b^c groups otherwise than here.
        allowed = {
            ast.Mult: scalar,
            ast.Div: right.size == 1,
            ast.Pow: left.size == right.size == 1 and "**" not in ast.unparse(node.right),
        }
        if not allowed.get(type(node.op), scalar or left.shape == right.shape):
            raise _Unreadable
        return _OPERATORS[type(node.op)](left, right)

    def _cells(self, matrix: Matrix, node: ast.Call, literals: dict[str, Matrix]) -> Any:
        if len(node.args) != 2:
            raise _Unreadable
        axes = []
        for size, argument in zip(matrix.shape, node.args, strict=True):
            whole = isinstance(argument, ast.Constant) and argument.value is ...
            index = np.arange(size) if whole else self._value(argument, literals).ravel() - 1
            if not ((index >= 0) & (index < size) & (index % 1 == 0)).all():
                raise _Unreadable
            axes.append(index.astype(np.int64))
        return np.ix_(*axes)
