"""Formulas over named values. Python's parser reads one, and only the forms listed here are accepted."""

import ast
import itertools
import keyword
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping

from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_hw.reading import LARGEST_VALUE

MAX_LENGTH = 1000
MAX_DEPTH = 100
# A float holds every whole number up to this many bits.
_BITS = 53

# A compiled part of a formula. It takes the value of each name.
_Term = Callable[[Mapping[str, float]], float]


class NoValueError(Exception):
    """The formula has no value for these inputs. The text says why."""


def _on_bits(operation: Callable[..., int]) -> Callable[..., float]:
    """Return a bit operation that takes floats, and refuses those that are not whole numbers."""

    def apply(*values: float) -> float:
        for value in values:
            if value != int(value) or abs(value) >= 2**_BITS:
                raise NoValueError(
                    f"a bit operation needs a whole number of up to {_BITS} bits, not {value:g}; "
                    "a power is written **"
                )
        return operation(*map(int, values))

    return apply


_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.BitAnd: _on_bits(operator.and_),
    ast.BitOr: _on_bits(operator.or_),
    ast.BitXor: _on_bits(operator.xor),
    ast.Invert: _on_bits(operator.invert),
    ast.RShift: _on_bits(operator.rshift),
    # A shift by 200 bits is already refused as too large, and a far longer one could fill the memory.
    ast.LShift: _on_bits(lambda value, count: value << min(count, 200)),
}
_OF_ONE_VALUE = "sqrt exp log10 log2 floor ceil sin cos tan asin acos atan degrees radians"
# Each function, with the fewest and the most values that it takes.
_FUNCTIONS: dict[str, tuple[Callable[..., float], int, float]] = {
    **{name: (getattr(math, name), 1, 1) for name in _OF_ONE_VALUE.split()},
    "abs": (abs, 1, 1),
    "int": (int, 1, 1),
    "ln": (math.log, 1, 1),
    "log": (math.log, 1, 2),
    "round": (lambda value, digits=0: round(value, int(digits)), 1, 2),
    "pow": (math.pow, 2, 2),
    "atan2": (math.atan2, 2, 2),
    "hypot": (math.hypot, 2, math.inf),
    "min": (min, 2, math.inf),
    "max": (max, 2, math.inf),
}
# A signal or parameter of the same name hides the constant.
CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}


def variable(name: str) -> str:
    """Return how a signal's or parameter's name is written in a formula."""
    written = re.sub("[-.]", "_", unicodedata.normalize("NFKC", name))
    return f"_{written}" if written[:1].isdigit() or keyword.iskeyword(written) else written


class Formula:
    """A compiled formula, with the `names` that it uses. Comparisons give 1 or 0, and all but 0 is true.

    Raises InputError for text that is no formula.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"has {len(text)} characters; keep to {MAX_LENGTH}, or put a part in a signal")
        self.text = " ".join(text.split())
        self.names: set[str] = set()
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self.text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise InputError(
                f"{self.text!r} cannot be read ({getattr(error, 'msg', 'too deeply nested')}); "
                'write it like "10 * log10(forward_power / reflected)" or "power > 1 and mode == 2"'
            ) from None
        self._term = self._compile(tree.body, 0)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and other.text == self.text

    def value(self, inputs: Mapping[str, float]) -> float:
        """Return the result for these values of its names. Raises NoValueError if there is none."""
        return self._term(inputs)

    def _compile(self, node: ast.expr, depth: int) -> _Term:
        """Return the function that works out one node of the syntax tree."""
        if depth > MAX_DEPTH:
            raise InputError(f"is nested more than {MAX_DEPTH} deep; put a part of it in a signal")
        part = ast.get_source_segment(self.text, node) or self.text

        def terms(*nodes: ast.expr) -> list[_Term]:
            return [self._compile(inner, depth + 1) for inner in nodes]

        match node:
            case ast.Constant(value=int() | float() as number):
                if not abs(number) < LARGEST_VALUE:
                    raise InputError(f"{part} is too large; numbers stay below {LARGEST_VALUE:g}")
                return lambda inputs: float(number)
            case ast.Name(id=name):
                self.names.add(name)
                return lambda inputs: inputs[name] if name in inputs else CONSTANTS[name]
            case ast.UnaryOp(op=sign, operand=operand):
                return _applied(_OPERATORS[type(sign)], terms(operand), part)
            case ast.BinOp(left=left, op=between, right=right) if type(between) in _OPERATORS:
                return _applied(_OPERATORS[type(between)], terms(left, right), part)
            case ast.Compare(left=left, ops=tests, comparators=rest) if _are_known(tests):
                return _applied(_chained(tests), terms(left, *rest), part)
            case ast.BoolOp(op=joint, values=values):
                all_or_any = all if isinstance(joint, ast.And) else any
                conditions = terms(*values)
                return lambda inputs: float(all_or_any(term(inputs) for term in conditions))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                condition, then, otherwise = terms(test, body, orelse)
                return lambda inputs: then(inputs) if condition(inputs) else otherwise(inputs)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return _applied(_function(name, len(arguments)), terms(*arguments), part)
        raise InputError(
            f"{part!r} cannot stand in a formula, which holds numbers, names, operators and functions; "
            "write a decimal point in a number, and _ for each - and . in a name"
        )


def _are_known(tests: list[ast.cmpop]) -> bool:
    return all(type(test) in _OPERATORS for test in tests)


def _chained(tests: list[ast.cmpop]) -> Callable[..., float]:
    """Return a function that compares each value with the next, as in a < b <= c."""
    comparisons = [_OPERATORS[type(test)] for test in tests]

    def compare(*values: float) -> float:
        steps = zip(comparisons, itertools.pairwise(values), strict=True)
        return all(holds(left, right) for holds, (left, right) in steps)

    return compare


def _function(name: str, count: int) -> Callable[..., float]:
    """Return the named function. Raises InputError if there is none that takes `count` values."""
    if name not in _FUNCTIONS:
        raise InputError(f"there is no function {name!r}; {suggest(name, _FUNCTIONS)}")
    function, fewest, most = _FUNCTIONS[name]
    if fewest <= count <= most:
        return function
    if fewest == most:
        wanted = str(fewest)
    elif count < fewest:
        wanted = f"at least {fewest}"
    else:
        wanted = f"at most {most}"
    raise InputError(f"{name} takes {wanted} in its brackets, not {count}; commas part its values")


def _applied(function: Callable[..., float], terms: list[_Term], part: str) -> _Term:
    """Return the term that applies `function` to `terms`. `part` is its text, for the error messages."""

    def term(inputs: Mapping[str, float]) -> float:
        values = [inner(inputs) for inner in terms]
        try:
            result = float(function(*values))
        except ZeroDivisionError:
            raise NoValueError(f"{part} is a division by zero") from None
        except ValueError:
            raise NoValueError(f"{part} is not defined for {', '.join(f'{v:g}' for v in values)}") from None
        except OverflowError:
            result = math.inf
        if not abs(result) < LARGEST_VALUE:
            raise NoValueError(f"{part} is too large, past {LARGEST_VALUE:g}")
        return result

    return term
