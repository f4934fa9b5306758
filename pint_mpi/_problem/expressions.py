"""Formulas in x, y, z and t, parsed into a graph of NumPy calls, never handed to `eval`."""

import ast
import keyword
import re
import warnings
from collections.abc import Callable, Mapping
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .checks import brief, suggestion
from .graph import Node, bind, call, depth_first, fold
from .series import Series
from .vocabulary import CONSTANTS, FUNCTIONS, OPERATORS

MOST_CHARACTERS = 20_000
MOST_BRACKETS = 100
VARIABLES = ("x", "y", "z", "t", "gamma")


class Expression:
    """A parsed formula, which may use the names of earlier ones. `variables` are those it needs."""

    def __init__(self, text: str, definitions: "Definitions | None" = None) -> None:
        self.text, self._definitions = text, definitions or {}
        self._used: dict[str, Expression | Series] = {}
        tree = _parse(text)
        nodes: dict[ast.AST, Node] = {}
        order = [tree]
        for syntax in order:  # grows as it goes: no recursion, however long a sum is
            order.extend(_operands(syntax))
        for syntax in reversed(order):
            nodes[syntax] = self._translate(syntax, [nodes[child] for child in _operands(syntax)])
        self._root = nodes[tree]
        self.variables = self._root.variables

    @property
    def series(self) -> dict[str, Series]:
        """Those that it uses, by name."""
        return dict(node.series for node in depth_first(self._root) if node.series)

    def __repr__(self) -> str:
        return repr(self.text)

    def __reduce__(self) -> tuple:
        """It is pickled as its text, with the definitions that it uses."""
        return Expression, (self.text, self._used)

    def _translate(self, syntax: ast.expr, operands: list[Node]) -> Node:
        match syntax:
            case ast.Constant(value=int() | float() as number):
                return Node(float(number) if number < 1e308 else np.inf)
            case ast.Name(id=name):
                return self._look_up(name)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in OPERATORS:
                return call(OPERATORS[type(op)], *operands)
            case ast.BoolOp(op=logic):
                return fold(OPERATORS[type(logic)], operands)
            case ast.Compare(ops=ops) if all(type(op) in OPERATORS for op in ops):
                links = zip(ops, pairwise(operands), strict=True)
                return fold(np.logical_and, [call(OPERATORS[type(o)], *p) for o, p in links])
            case ast.Call(func=ast.Name(id=name)) if name in self._definitions:
                raise InputError(f"{name} is no function; write it without brackets")
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return _function_call(name, operands)
        raise InputError(
            f"{brief(self.text)} may hold only numbers, names, arithmetic, comparisons, `and`, "
            "`or`, `not` and functions such as sin(x) or where(a, b, c); decimals take a point"
        )

    def _look_up(self, name: str) -> Node:
        if name in self._definitions:
            return self._defined(name)
        if name in VARIABLES:
            return Node(name, (), frozenset([name]))
        if name in CONSTANTS:
            return Node(CONSTANTS[name])
        alike = [known for known in self._definitions if known.lower() == name.lower()]
        if len(alike) == 1:
            return self._defined(alike[0])
        known = [*VARIABLES, *CONSTANTS, *self._definitions]
        raise InputError(f"unknown name {brief(name)}; {suggestion(name, known)}")

    def _defined(self, name: str) -> Node:
        value = self._used[name] = self._definitions[name]
        if isinstance(value, Expression):
            return value._root
        time = self._look_up("t")
        return Node(lambda t: value.at(t)[..., 0], (time,), time.variables, (name, value))

    def bind(self, values: Mapping[str, Any]) -> Callable[[Any], Any]:
        """A function of t, with float or Boolean values."""
        if missing := sorted(self.variables - {"t", *values}):
            raise InputError(
                f"{brief(self.text)} uses {missing[0]}, but there is no such variable here; "
                f"there are {', '.join(values) or 'none'}"
            )
        return bind(self._root, values)


Definitions: TypeAlias = Mapping[str, Expression | Series]


def check_definable(name: str) -> None:
    if not name.isidentifier() or keyword.iskeyword(name):
        raise InputError("this cannot be a name in an expression")
    if name in (*VARIABLES, *CONSTANTS, *FUNCTIONS):
        raise InputError("this name is already a variable, a constant or a function")


def _parse(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"an expression may have {MOST_CHARACTERS} characters, not {len(text)}")
    source = " ".join(re.sub("#.*", "", text).replace("^", "**").replace("−", "-").split())
    if max(accumulate((c in "([{") - (c in ")]}") for c in source), default=0) > MOST_BRACKETS:
        raise InputError(f"an expression may nest brackets {MOST_BRACKETS} deep")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise InputError(f"cannot read {brief(text)}: {getattr(error, 'msg', error)}") from None
    except (RecursionError, MemoryError):
        raise InputError("the expression nests too deeply; name its parts in [define]") from None


def _operands(syntax: ast.expr) -> list[ast.expr]:
    if isinstance(syntax, ast.Call):
        return syntax.args
    if isinstance(syntax, ast.BinOp | ast.UnaryOp | ast.BoolOp | ast.Compare):
        return [child for child in ast.iter_child_nodes(syntax) if isinstance(child, ast.expr)]
    return []


def _function_call(name: str, arguments: list[Node]) -> Node:
    if name not in FUNCTIONS:
        raise InputError(f"unknown function {brief(name)}; {suggestion(name, FUNCTIONS)}")
    function, count = FUNCTIONS[name]
    if count is None and len(arguments) >= 2:
        return fold(function, arguments)
    if len(arguments) != count:
        raise InputError(f"{name} takes {count or '2 or more'} argument(s), not {len(arguments)}")
    return call(function, *arguments)
