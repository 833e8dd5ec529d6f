"""Formulas in case files. They are parsed and evaluated node by node, never run as Python."""

import ast
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import limits as _limits
from .._base.errors import suggestion
from .._base.quiet import ignore_warnings

_Node = Callable[[dict[str, Any]], Any]

_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_UNARY = ("exp", "expm1", "log", "log1p", "log10", "sqrt", "abs", "sign", "floor", "ceil")
_TRIGONOMETRIC = ("sin", "cos", "tan", "arctan", "sinh", "cosh", "tanh")
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY + _TRIGONOMETRIC},
    **dict.fromkeys(("min", "minimum"), (np.minimum, 2)),
    **dict.fromkeys(("max", "maximum"), (np.maximum, 2)),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Not: np.logical_not,
    **dict.fromkeys((ast.And, ast.BitAnd), np.logical_and),
    **dict.fromkeys((ast.Or, ast.BitOr), np.logical_or),
}


def without_comments(text: str) -> str:
    """The formula on one line. A comment runs from # to the end of its own line."""
    return " ".join(re.sub(r"#[^\r\n]*", "", text).split())


class Formula:
    """A function of `variables`, from text. `key` is the text's place in the case file."""

    def __init__(self, key: str, text: str, *variables: str) -> None:
        self._key, self._variables = key, variables
        if len(text) > _limits.FORMULA_LENGTH:
            raise ValueError(f"{key} has {len(text):,} characters; a formula's limit is {_limits.FORMULA_LENGTH:,}")
        text = without_comments(text)
        self.__name__ = repr(text)
        try:
            with ignore_warnings():
                # ^ is the power, with the power's precedence.
                tree = ast.parse(text.replace("^", "**"), mode="eval")
        except (SyntaxError, ValueError) as fault:
            raise ValueError(f"{key} is not a formula: {getattr(fault, 'msg', fault)} in {text!r:.80}") from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        self._root = self._compile(tree.body, 0)

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            value = self._root(dict(zip(self._variables, arguments, strict=True)))
        return np.broadcast_to(value, np.shape(arguments[0]))

    def _too_deep(self) -> ValueError:
        return ValueError(f"{self._key} is nested more than {_limits.FORMULA_DEPTH} deep; simplify the formula")

    def _compile(self, node: ast.expr, depth: int) -> _Node:
        if depth > _limits.FORMULA_DEPTH:
            raise self._too_deep()

        def apply(function: Callable[..., Any], *operands: ast.expr) -> _Node:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            # Everything is a float, so that no power can grow without bound, and truth values add up.
            return lambda values: 1.0 * function(*(part(values) for part in parts))

        match node:
            case ast.Constant(value=int() | float() as constant):
                value = np.float64(constant if constant < 1e308 else math.inf)
                return lambda values: value
            case ast.Name(id=name) if name in self._variables:
                return lambda values: values[name]
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda values: _CONSTANTS[name]
            case ast.Name(id=name):
                raise ValueError(f"{self._key} has the unknown name {name!r}; use {' and '.join(self._variables)}")
            case ast.UnaryOp(op=operator) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], node.operand)
            case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
                if isinstance(operator, ast.BitAnd | ast.BitOr) and not (_is_test(node.left) and _is_test(node.right)):
                    raise ValueError(f"{self._key}: put brackets around each comparison joined by & or |")
                return apply(_OPERATORS[type(operator)], node.left, node.right)
            case ast.BoolOp(op=operator):
                return apply(lambda *tests: functools.reduce(_OPERATORS[type(operator)], tests), *node.values)
            case ast.Compare(ops=operators) if all(type(operator) in _OPERATORS for operator in operators):
                return apply(functools.partial(_chain, operators), node.left, *node.comparators)
            case ast.IfExp():
                return apply(np.where, node.test, node.body, node.orelse)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in _FUNCTIONS:
                    raise ValueError(f"{self._key} has the unknown function {name!r}; {suggestion(name, _FUNCTIONS)}")
                function, count = _FUNCTIONS[name]
                if len(node.args) != count:
                    raise ValueError(f"{self._key}: {name} takes {count} argument{'s' * (count > 1)}")
                return apply(function, *node.args)
        raise ValueError(
            f"{self._key} may hold only numbers, {', '.join(self._variables)}, arithmetic, comparisons and "
            f"functions such as exp and where; found {type(getattr(node, 'op', node)).__name__}"
        )


def _is_test(node: ast.expr) -> bool:
    joined = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
    return joined or isinstance(node, ast.Compare | ast.BoolOp | ast.UnaryOp)


def _chain(operators: list[ast.cmpop], *terms: Any) -> Any:
    tests = (_OPERATORS[type(operator)](a, b) for operator, a, b in zip(operators, terms, terms[1:], strict=False))
    return functools.reduce(np.logical_and, tests)
