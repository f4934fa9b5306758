"""Formulas in x, y, z and t, parsed into a graph of NumPy calls, never handed to `eval`."""

import ast
import keyword
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .checks import brief, suggestion
from .series import Series

MOST_CHARACTERS = 20_000
MOST_BRACKETS = 100
VARIABLES = ("x", "y", "z", "t", "gamma")

_CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: lambda base, exponent: base**exponent,  # the operator has a fast path for squares
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_UNARY = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "square"),
    *("abs", "sign", "floor", "ceil", "trunc", "rint", "sinc"),
)
_BINARY = ("arctan2", "hypot", "power", "mod", "heaviside", "minimum", "maximum")
# Each function with its number of arguments; None stands for two or more.
_FUNCTIONS: dict[str, tuple[Callable, int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY},
    **{name: (getattr(np, name), 2) for name in _BINARY},
    "where": (np.where, 3),
    "clip": (np.clip, 3),
    "min": (np.minimum, None),
    "max": (np.maximum, None),
}
_FUNCTIONS |= {f"a{name[3:]}": entry for name, entry in _FUNCTIONS.items() if name[:3] == "arc"}


@dataclass(frozen=True, eq=False)
class _Node:
    """A call on other nodes, or with no arguments a number or a variable's name."""

    action: Any
    arguments: tuple["_Node", ...] = ()
    variables: frozenset[str] = frozenset()
    series: tuple[str, Series] | None = None  # with its name, if the call looks one up


def _call(function: Callable, *arguments: _Node) -> _Node:
    return _Node(function, arguments, frozenset().union(*(a.variables for a in arguments)))


def _fold(function: Callable, arguments: list[_Node]) -> _Node:
    return reduce(lambda left, right: _call(function, left, right), arguments)


class Expression:
    """A parsed formula, which may use the names of earlier ones. `variables` are those it needs."""

    def __init__(self, text: str, definitions: "Definitions | None" = None) -> None:
        self.text, self._definitions = text, definitions or {}
        tree = _parse(text)
        nodes: dict[ast.AST, _Node] = {}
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
        return dict(node.series for node in _depth_first(self._root) if node.series)

    def __repr__(self) -> str:
        return repr(self.text)

    def _translate(self, syntax: ast.expr, operands: list[_Node]) -> _Node:
        match syntax:
            case ast.Constant(value=int() | float() as number):
                return _Node(float(number) if number < 1e308 else np.inf)
            case ast.Name(id=name):
                return self._look_up(name)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return _call(_OPERATORS[type(op)], *operands)
            case ast.BoolOp(op=logic):
                return _fold(_OPERATORS[type(logic)], operands)
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                links = zip(ops, pairwise(operands), strict=True)
                return _fold(np.logical_and, [_call(_OPERATORS[type(o)], *p) for o, p in links])
            case ast.Call(func=ast.Name(id=name)) if name in self._definitions:
                raise InputError(f"{name} is no function; write it without brackets")
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return _function_call(name, operands)
        raise InputError(
            f"{brief(self.text)} may hold only numbers, names, arithmetic, comparisons, `and`, "
            "`or`, `not` and functions such as sin(x) or where(a, b, c); decimals take a point"
        )

    def _look_up(self, name: str) -> _Node:
        if name in self._definitions:
            return self._defined(name)
        if name in VARIABLES:
            return _Node(name, (), frozenset([name]))
        if name in _CONSTANTS:
            return _Node(_CONSTANTS[name])
        alike = [known for known in self._definitions if known.lower() == name.lower()]
        if len(alike) == 1:
            return self._defined(alike[0])
        known = [*VARIABLES, *_CONSTANTS, *self._definitions]
        raise InputError(f"unknown name {brief(name)}; {suggestion(name, known)}")

    def _defined(self, name: str) -> _Node:
        value = self._definitions[name]
        if isinstance(value, Expression):
            return value._root
        time = self._look_up("t")
        return _Node(lambda t: value.at(t)[..., 0], (time,), time.variables, (name, value))

    def bind(self, values: Mapping[str, Any]) -> Callable[[Any], Any]:
        """A function of t, with float or Boolean values. What is steady is worked out now."""
        if missing := sorted(self.variables - {"t", *values}):
            raise InputError(
                f"{brief(self.text)} uses {missing[0]}, but there is no such variable here; "
                f"there are {', '.join(values) or 'none'}"
            )
        order = _depth_first(self._root)
        last_use = {argument: node for node in order for argument in node.arguments}
        moving = [node for node in order if "t" in node.variables]
        kept = {a for node in moving for a in node.arguments if "t" not in a.variables}

        def run(nodes: list[_Node], known: dict[_Node, Any], values: Mapping[str, Any]) -> dict:
            with np.errstate(all="ignore"):
                for node in nodes:
                    if node.arguments:
                        result = node.action(*(known[a] for a in node.arguments))
                    else:
                        result = values.get(node.action, node.action)
                    known[node] = np.asarray(result, None if node is self._root else float)
                    for argument in node.arguments:
                        if last_use[argument] is node and argument not in kept:
                            known.pop(argument, None)
            return known

        steady = run([node for node in order if "t" not in node.variables], {}, values)
        return lambda t: run(moving, dict(steady), {"t": t})[self._root]


Definitions: TypeAlias = Mapping[str, Expression | Series]


def _depth_first(root: _Node) -> list[_Node]:
    """Each node once, after its arguments. Depth first, so that few results are alive at a time."""
    done: dict[_Node, None] = {}
    stack = [root]
    while stack:
        waiting = next((a for a in stack[-1].arguments if a not in done), None)
        if waiting is None:
            done[stack.pop()] = None
        else:
            stack.append(waiting)
    return list(done)


def check_definable(name: str) -> None:
    if not name.isidentifier() or keyword.iskeyword(name):
        raise InputError("this cannot be a name in an expression")
    if name in (*VARIABLES, *_CONSTANTS, *_FUNCTIONS):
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


def _function_call(name: str, arguments: list[_Node]) -> _Node:
    if name not in _FUNCTIONS:
        raise InputError(f"unknown function {brief(name)}; {suggestion(name, _FUNCTIONS)}")
    function, count = _FUNCTIONS[name]
    if count is None and len(arguments) >= 2:
        return _fold(function, arguments)
    if len(arguments) != count:
        raise InputError(f"{name} takes {count or '2 or more'} argument(s), not {len(arguments)}")
    return _call(function, *arguments)
