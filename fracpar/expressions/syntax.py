"""The grammar of expressions: text to a tree.

Python's own parser does not serve: it reads x² as the name x2, reserves `lambda`, gives ^ the
wrong precedence, and cannot say that 0,5 holds a decimal comma.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from typing import NamedTuple, NoReturn

from fracpar.errors import InputError
from fracpar.expressions.tree import COMPARISONS, CONDITIONS, FUNCTIONS, Node, Tree
from fracpar.validation.spelling import DASHES, INVISIBLE, did_you_mean, quote

MAX_LENGTH = 10_000
MAX_NESTING = 40

VARIABLES = ("x", "y", "z", "t", "u")
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
KEYWORDS = ("if", "else", "and", "or", "not")
ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_SUPERSCRIPTS + "⁺⁻", "0123456789+-")
_PLAIN = {
    **{wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, DASHES), ord("-")),
    **dict.fromkeys(map(ord, INVISIBLE)),
}
_SYMBOLS = {"^": "**", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="} | dict.fromkeys("×·⋅∙∗", "*")
_DIGITS = "[0-9]+(?:_[0-9]+)*"
NAME = re.compile(rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*")
_TOKEN = re.compile(
    rf"(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<superscript>[⁺⁻]?[{_SUPERSCRIPTS}]+)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<symbol>\*\*|//|[<>=!]=|\S)"
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,[0-9]+")
_DECIMAL_DOT = re.compile(rf"(?<![\w.^])[0-9]+[·⋅∙](?!10\s*(?:\^|\*\*|[⁺⁻{_SUPERSCRIPTS}]))[0-9]+")
_CURES = {
    "=": "Give the right-hand side only, or compare with ==.",
    "&": 'Write "and".',
    "|": 'Write "or", or abs(...).',
    "!": 'Write "not".',
    "?": 'Write "a if condition else b".',
    "√": "Write sqrt(...).",
    ".": "Write functions without a prefix, as in sin(x), and products with *.",
} | dict.fromkeys("[]{}", "Use round brackets; the coordinates are x, y and z.")


class _Token(NamedTuple):
    kind: str  # "number", "superscript", "name", "end", or the symbol or keyword itself
    text: str
    start: int


def parse_tree(text: str, where: str, parameters: Collection[str]) -> Tree:
    """The tree of `text`. Its leaves are numbers and the names of variables and parameters."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{where}: the expression has {len(text)} characters and the limit is {MAX_LENGTH}. "
            "Shorten it, or use the library, which takes any UFL expression."
        )
    return _Parser(text, where, parameters).whole()


def same_name(name: str, typed: str) -> bool:
    """Letter case tells single letters apart, as E is no e and T no t; but X is x."""
    ignores_case = len(name) > 1 or name in VARIABLES[:3]
    return name == typed or (ignores_case and name.casefold() == typed.casefold())


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for found in _TOKEN.finditer(text):
        kind, word = str(found.lastgroup), found[0]
        if kind == "symbol":
            kind = _SYMBOLS.get(word, word)
        elif kind == "name":
            word = unicodedata.normalize("NFKC", word)
            kind = word.casefold() if word.casefold() in KEYWORDS else kind
        tokens.append(_Token(kind, word, found.start()))
    return [*tokens, _Token("end", "", len(text))]


class _Parser:
    """Recursive descent with Python's precedences, loosest first."""

    def __init__(self, text: str, where: str, parameters: Collection[str]) -> None:
        self.text = unicodedata.normalize("NFC", text).translate(_PLAIN)
        self.where = where
        self.parameters = parameters
        self.tokens = _tokens(self.text)
        self.position = 0
        self.nesting = 0
        self.spellings: dict[str, str] = {}

    def whole(self) -> Tree:
        if self.next.kind == "end":
            raise InputError(f"{self.where}: the value is empty. Give a number or an expression.")
        if dot := _DECIMAL_DOT.search(self.text):
            self.fail(f"{quote(dot[0])} may be a decimal or a product. Write . or * for the dot.")
        tree = self.conditional()
        self.expect("end")
        return tree

    def conditional(self) -> Tree:
        value = self.joined("or", lambda: self.joined("and", self.negation))
        if not self.take("if"):
            return value
        condition = self.joined("or", lambda: self.joined("and", self.negation))
        self.expect("else")
        return self.node("if", _as_condition(condition), value, self.nested(self.conditional))

    def joined(self, word: str, operand: Callable[[], Tree]) -> Tree:
        left = operand()
        while self.take(word):
            right = operand()
            # "x < 0.2 or 0.8" would hold everywhere.
            if not (_is_condition(left) and _is_condition(right)):
                self.fail(f'"{word}" needs a comparison on each side, as in "x < 1 {word} y != 0".')
            left = self.node(word, left, right)
        return left

    def negation(self) -> Tree:
        if self.take("not"):
            return self.node("not", _as_condition(self.nested(self.negation)))
        left, chain = self.sum(), None
        while comparison := self.take(*COMPARISONS):
            right = self.sum()
            link = self.node(comparison.kind, left, right)
            left, chain = right, link if chain is None else self.node("and", chain, link)
        return left if chain is None else chain

    def sum(self) -> Tree:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign.kind == "+" else self.node("neg", term))
        return terms[0] if len(terms) == 1 else self.node("+", *terms)

    def product(self) -> Tree:
        left = self.factor()
        while operator := self.take("*", "/"):
            left = self.node(operator.kind, left, self.factor())
        return left

    def factor(self) -> Tree:
        if sign := self.take("+", "-"):
            operand = self.nested(self.factor)
            return operand if sign.kind == "+" else self.node("neg", operand)
        base = self.atom()
        if raised := self.take("superscript"):
            if self.next.kind in ("**", "superscript"):
                self.fail("A power follows a superscript. Use brackets to say which comes first.")
            return self.node("**", base, self.number(raised.text.translate(_LOWERED)))
        return self.node("**", base, self.nested(self.factor)) if self.take("**") else base

    def atom(self) -> Tree:
        if number := self.take("number"):
            return self.number(number.text)
        if name := self.take("name"):
            function = ALIASES.get(name.text.casefold(), name.text.casefold())
            return self.call(function) if function in FUNCTIONS else self.name(name.text)
        if not self.take("("):
            self.unexpected('a number, a name or "("')
        inner = self.nested(self.conditional)
        self.expect(")")
        return inner

    def number(self, digits: str) -> float:
        if math.isinf(float(digits)):
            self.fail(f"{quote(digits)} is too large. Numbers go up to 1e308.")
        return float(digits)

    def call(self, function: str) -> Tree:
        if not self.take("("):
            self.fail(f"{function} is a function. Put its argument in brackets: {function}(...).")
        arguments = [self.nested(self.conditional)]
        commas = set()
        while comma := self.take(","):
            commas.add(comma.start)
            arguments.append(self.nested(self.conditional))
        self.expect(")")
        wanted = 2 if function in ("atan2", "min", "max") else 1
        if len(arguments) > wanted:
            self.refuse_decimal_comma(commas, " Between arguments, put a space after the comma.")
        if len(arguments) != wanted and not (function in ("min", "max") and len(arguments) > 2):
            self.fail(f"Give {function} {wanted} argument{'s' * (wanted > 1)}.")
        call = self.node(function, *arguments[:wanted])
        for further in arguments[wanted:]:
            call = self.node(function, call, further)
        return call

    def name(self, typed: str) -> Tree:
        name = self.resolve(typed)
        # In sin(pi*x/X), X is a parameter that was forgotten, not a second spelling of x.
        first = self.spellings.setdefault(name, typed)
        if first != typed and name != "pi":
            self.fail(
                f"{quote(first)} and {quote(typed)} would both mean {quote(name)}. "
                "Spell them alike, or define the other in [parameters]."
            )
        return name if name in self.parameters else CONSTANTS.get(name, name)

    def resolve(self, typed: str) -> str:
        known = dict.fromkeys([*self.parameters, *VARIABLES, *CONSTANTS])
        if typed in known:
            return typed
        alike = [name for name in known if same_name(name, typed)]
        if len(alike) > 1:
            self.fail(f"{quote(typed)} may mean {' or '.join(map(quote, alike))}. Write that.")
        if alike:
            return alike[0]
        if self.next.kind == "(":
            self.fail(
                f"{quote(typed)} is not a function.{did_you_mean(typed, [*FUNCTIONS, *known])} "
                f"The functions are {', '.join(FUNCTIONS)}."
            )
        hint = did_you_mean(typed, known)
        if typed[-1] in VARIABLES[:3] and typed[:-1] in known:
            hint = f' Did you mean "{typed[:-1]}*{typed[-1]}"?'
        self.fail(
            f"{quote(typed)} is not defined.{hint} Names are defined in [parameters] or [fields]."
        )

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *kinds: str) -> _Token | None:
        token = self.next
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def expect(self, kind: str) -> None:
        if self.take(kind):
            return
        if self.next.kind in ("number", "name", "("):
            before, after = self.tokens[self.position - 1].text, self.next.text
            self.fail(
                f"An operator is missing between {quote(before)} and {quote(after)}. "
                f"Write multiplication with *, as in {quote(f'{before}*{after}')}."
            )
        self.unexpected("an operator" if kind == "end" else quote(kind))

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.next
        if token.kind == "end":
            self.fail(f"It ends too early. Add {wanted}.")
        self.refuse_decimal_comma({token.start})
        cure = _CURES.get(token.kind, f"Put {wanted} there, or remove it.")
        self.fail(f"{quote(token.text)} is not expected at character {token.start + 1}. {cure}")

    def refuse_decimal_comma(self, commas: set[int], otherwise: str = "") -> None:
        for found in _DECIMAL_COMMA.finditer(self.text):
            if found.start() + found[0].index(",") in commas:
                self.fail(
                    f"{quote(found[0])} seems to have a decimal comma. Write a decimal point, as "
                    f"in {quote(found[0].replace(',', '.'))}, and no thousands separators."
                    + otherwise
                )

    def nested(self, rule: Callable[[], Tree]) -> Tree:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.too_deep()
        tree = rule()
        self.nesting -= 1
        return tree

    def node(self, operator: str, *operands: Tree) -> Node:
        node = Node(operator, operands)
        if node.depth > MAX_NESTING:
            self.too_deep()
        if node.size > 2 * MAX_LENGTH:
            self.fail("Its chained comparisons are nested too deeply. Simplify it.")
        return node

    def too_deep(self) -> NoReturn:
        self.fail(
            f"It is nested deeper than the limit of {MAX_NESTING} levels. "
            "Write it as a sum of simpler terms, or give it by region."
        )

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.where}: cannot read {quote(self.text)}. {message}")


def _is_condition(tree: Tree) -> bool:
    return isinstance(tree, Node) and tree.operator in CONDITIONS


def _as_condition(tree: Tree) -> Tree:
    return tree if _is_condition(tree) else Node("!=", (tree, 0.0))
