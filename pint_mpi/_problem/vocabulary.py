"""The constants, operators and functions that an expression may use."""

import ast
from collections.abc import Callable

import numpy as np

CONSTANTS = {"pi": np.pi, "e": np.e}
OPERATORS: dict[type, Callable] = {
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
FUNCTIONS: dict[str, tuple[Callable, int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY},
    **{name: (getattr(np, name), 2) for name in _BINARY},
    "where": (np.where, 3),
    "clip": (np.clip, 3),
    "min": (np.minimum, None),
    "max": (np.maximum, None),
}
FUNCTIONS |= {f"a{name[3:]}": entry for name, entry in FUNCTIONS.items() if name[:3] == "arc"}
