"""Arithmetic formulas from data files, turned into functions without executing their text."""

import ast
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

Formula: TypeAlias = Callable[[Mapping[str, Any]], Any]

_LONGEST_FORMULA = 2000
_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "arctan")
}


def parse(text: str, names: Collection[str]) -> Formula:
    """A function of a mapping from `names` to numbers or arrays. Brackets may be square."""
    try:
        if len(text) <= _LONGEST_FORMULA:
            source = text.replace("[", "(").replace("]", ")").strip()
            return _build(ast.parse(source, mode="eval").body, names)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        pass
    raise ValueError(f"cannot read the formula {text.strip()[:80]!r}")


def _build(node: ast.expr, names: Collection[str]) -> Formula:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            constant = np.float64(number)
            return lambda _: constant
        case ast.Name(id=name) if name in names:
            return operator.itemgetter(name)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _build(operand, names)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            inner = _build(operand, names)
            return lambda values: -inner(values)
        case ast.BinOp(op=op) if type(op) in _BINARY:
            apply = _BINARY[type(op)]
            left, right = _build(node.left, names), _build(node.right, names)
            return lambda values: apply(left(values), right(values))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            function, inner = _FUNCTIONS[name], _build(argument, names)
            return lambda values: function(inner(values))
    raise ValueError(f"{ast.unparse(node)!r} is not allowed in a formula")
