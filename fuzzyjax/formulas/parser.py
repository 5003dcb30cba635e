"""From tokens to a tree, by recursive descent. It consumes every token, or else says where it stopped.

Whether f(x) is a function or a product depends on the rest of the manuscript, so the grammar is not context-free.
"""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NoReturn

from . import tree
from .tokens import ACCENTS, GREEK, Token, Unread
from .tree import Name, Node

MAX_DEPTH = 40
INDICES = ("i", "j")
_CLOSING = {"(": ")", "[": "]", "{": "}", "\\{": "\\}"}
_SEPARATORS = (",", ";", "|")
_MATRICES = ("pmatrix", "bmatrix", "matrix", "array", "smallmatrix")
_BIG = {r"\sum": "sum", r"\prod": "product"}
_STARTS = {
    *_CLOSING,
    *_BIG,
    r"\frac",
    r"\partial",
    r"\int",
    r"\infty",
    r"\nabla",
    r"\binom",
    *(f"\\{a}" for a in ACCENTS),
}
_ALWAYS_FUNCTIONS = {"Gamma", "Phi", "Psi", "psi"}
_USUALLY_FUNCTIONS = {"f", "F", "G", "S", "R", "h", "H", "L", "l", "ell", "phi", "varphi", "U", "I", "J"}
# Where print leaves the grouping open, each of these names the less usual reading.
TIGHT_SLASH = "a/bc is (a/b)c"
WIDE_LOG = "log ab is log(ab)"
POWER_INSIDE = "log(a)^b is log(a^b)"
WIDE_DERIVATIVE = "d/dx a b is d/dx (a b)"


class Parser:
    """`functions` holds the letters that the author uses as functions, and `constants` those used as numbers."""

    def __init__(
        self,
        tokens: Sequence[Token],
        functions: Collection[str] = (),
        constants: Collection[str] = (),
        readings: Collection[str] = (),
        plain: bool = False,
    ) -> None:
        self.tokens, self.place, self.depth = list(tokens), 0, 0
        self.functions, self.constants, self.readings, self.plain = functions, constants, readings, plain
        self.open_readings: set[str] = set()  # those that would change this formula
        self.integrals = self.bars = 0  # that are open within the innermost bracket
        self.in_integral = False

    def whole(self) -> Node:
        found = self.expression()
        if self.place < len(self.tokens):
            raise Unread(self.peek())
        return found

    def side(self) -> Node:
        """Return one side of an equation, which may be a vector such as (a, b)'."""
        if self.sees("(", "[") and (end := self.end_of_bracket(0)):
            parts, after = split(self.tokens[1:end], (",",))[0], "".join(t.text for t in self.tokens[end + 1 :])
            if len(parts) > 1 and re.fullmatch(r"'?|\^\{?(T|t|\\top|\\prime)\}?", after):
                return Node("matrix", tuple(map(self.inner, parts)), 1)
        return self.whole()

    def peek(self, ahead: int = 0) -> Token | None:
        return self.tokens[self.place + ahead] if self.place + ahead < len(self.tokens) else None

    def sees(self, *texts: str, ahead: int = 0) -> bool:
        return (token := self.peek(ahead)) is not None and token.text in texts and token.kind != "text"

    def sees_kind(self, *kinds: str, ahead: int = 0) -> bool:
        return (token := self.peek(ahead)) is not None and token.kind in kinds

    def take(self, *texts: str) -> Token:
        if (token := self.peek()) is None or (texts and not self.sees(*texts)):
            raise Unread(token, f"{texts[0]} was expected" if texts else "")
        self.place += 1
        return token

    def skips(self, *texts: str) -> bool:
        self.place += (found := self.sees(*texts))
        return found

    def reads(self, reading: str) -> bool:
        self.open_readings.add(reading)
        return reading in self.readings

    def end_of_bracket(self, start: int) -> int:
        """Return the place of the bracket that closes the one at `start`."""
        depth = 0
        for place in range(start, len(self.tokens)):
            token = self.tokens[place]
            depth += (token.text in _CLOSING) - (token.text in _CLOSING.values()) if token.kind == "sign" else 0
            if not depth:
                return place
        raise Unread(self.tokens[start], "this bracket is never closed")

    def inner(self, tokens: Sequence[Token]) -> Node:
        """Return the tree of some tokens that stand within this formula."""
        parser = type(self)(tokens, self.functions, self.constants, self.readings, self.plain)
        parser.depth, parser.in_integral, parser.open_readings = self.depth + 1, self.in_integral, self.open_readings
        return parser.whole()

    def bracketed(self) -> list[Token]:
        """Return the tokens between the bracket that comes next and its partner."""
        start, end = self.place, self.end_of_bracket(self.place)
        if self.tokens[end].text != _CLOSING[self.tokens[start].text]:
            raise Unread(self.tokens[end], f"it closes {self.tokens[start].text}")
        self.place = end + 1
        return self.tokens[start + 1 : end]

    def script(self) -> list[Token]:
        """Return TeX's idea of an argument: a group, or one character."""
        if self.sees("{"):
            return self.bracketed()
        token = self.take()
        # TeX would set x^2.5 as x² times .5, which no author means. In x^10.5 it is not clear what they do.
        if token.kind == "number" and "." in token.text[2:]:
            raise Unread(token, f"put the number {token.text} in braces")
        if token.kind == "number" and len(token.text) > 1 and "." not in token.text:
            self.place -= 1
            self.tokens[self.place] = token._replace(text=token.text[1:])
            return [token._replace(text=token.text[0])]
        if token.text[1:] in ACCENTS and token.kind == "sign":
            return [token, *self.script()]
        return [token]

    def expression(self) -> Node:
        terms = []
        while not terms or self.sees("+", "-"):
            terms.append(self.signed(self.term))
        if self.skips(r"\over"):
            return tree.div(tree.add(*terms), self.expression())
        return tree.add(*terms)

    def signed(self, part: Callable[[], Node]) -> Node:
        is_negative = False
        while self.sees("+", "-"):
            is_negative ^= self.take().text == "-"
        return Node("neg", (part(),)) if is_negative else part()

    def sees_differential(self) -> bool:
        return bool(self.integrals) and self.sees("d") and self.sees_kind("letter", ahead=1)

    def sees_factor(self) -> bool:
        if self.sees("|"):
            later = [token.text for token in self.tokens[self.place + 1 :]]
            return not self.bars and later[:1] != ["_"] and "|" in later
        is_start = self.sees_kind("number", "letter", "word", "begin") or self.sees(*_STARTS)
        return is_start and not self.sees_differential()

    def sees_plain_factor(self) -> bool:
        """Return whether a number or a letter comes next, which is no function and not e."""
        is_function = self.sees("(", ahead=1) and self.sees(*self.functions, *_ALWAYS_FUNCTIONS, *_USUALLY_FUNCTIONS)
        if not self.sees_kind("letter") or self.sees_differential() or is_function or self.sees("e", "E"):
            return False
        start = self.place
        try:
            return self.atom().kind == "symbol"
        finally:
            self.place = start

    def term(self) -> Node:
        factors = [self.factor()]
        while True:
            if self.skips("*"):
                factors.append(self.signed(self.factor))
            elif self.skips("/"):
                below = [self.signed(self.factor)]
                while not self.plain and self.sees_factor() and not self.sees(*_BIG, r"\int"):
                    # 1/2σ is 1/(2σ), but 1/2 log x is (1/2) log x.
                    if self.sees_plain_factor() == self.reads(TIGHT_SLASH):
                        break
                    below.append(self.factor())
                factors = [tree.div(tree.mul(*factors), tree.mul(*below))]
            elif self.sees_factor():
                if self.sees_kind("number") and factors[-1].kind == "number":
                    raise Unread(self.peek(), "two numbers stand side by side")
                factors.append(self.factor())
            else:
                return tree.mul(*factors)

    def factor(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise Unread(self.peek(), f"it is nested past the limit of {MAX_DEPTH} levels")
        found = self.atom()
        while True:
            if self.skips("^"):
                found = self.raised(found, self.exponent())
            elif self.skips("!"):
                found = tree.call("Gamma", tree.add(found, tree.ONE))
            elif self.sees("_") or (self.sees("|") and self.sees("_", ahead=1) and not self.bars):
                self.skips("|")
                mark, where = self.take(), tuple(token.text for token in self.script())
                if "=" not in where and not {r"\hat", r"\widehat"} & set(where):
                    raise Unread(mark)
                found = Node("at", (found,), where)
            else:
                self.depth -= 1
                return found

    def exponent(self) -> Node:
        if self.plain:
            return self.signed(self.factor)
        if self.sees(r"\frac"):
            return self.fraction()
        return self.inner(self.script())

    def raised(self, base: Node, exponent: Node) -> Node:
        is_e = base.kind == "symbol" and base.value == Name("e")
        return tree.call("exp", exponent) if is_e else tree.power(base, exponent)

    def atom(self) -> Node:
        if (token := self.peek()) is None:
            raise Unread(None)
        if token.kind == "number":
            if len(self.take().text) > 40:
                raise Unread(token, "the number is too long")
            return tree.number(token.text)
        if token.kind == "word":
            return self.function()
        if token.kind == "begin":
            return self.environment()
        if token.kind == "letter" or (token.kind == "sign" and token.text[1:] in ACCENTS):
            return self.named()
        if self.sees(*_CLOSING):
            if self.sees("{") and self.sees("_", "'", "(", ahead=self.end_of_bracket(self.place) - self.place + 1):
                start, content = self.place, self.bracketed()
                if len(content) == 1 or (content and content[0].text[1:] in ACCENTS):  # braces around one symbol
                    self.tokens[start : self.place], self.place = content, start
                    return self.atom()
                return self.inner(content)
            return self.inner(self.bracketed())
        special = {r"\frac": self.fraction, r"\partial": self.slashed_derivative, r"\int": self.integral}
        special |= dict.fromkeys(_BIG, self.big_operator) | {"|": self.absolute, r"\nabla": self.nabla}
        if self.sees(*special):
            return special[token.text]()
        if self.skips(r"\binom"):
            return tree.call("binomial", self.inner(self.script()), self.inner(self.script()))
        self.take(r"\infty") if self.sees(r"\infty") else self.refuse()
        return tree.INFINITY

    def refuse(self, why: str = "") -> NoReturn:
        raise Unread(self.peek(), why)

    def absolute(self) -> Node:
        self.take()
        self.bars += 1
        inside = self.expression()
        self.bars -= 1
        self.take("|")
        return tree.call("abs", inside)

    def function(self) -> Node:
        name = self.take().text
        if name == "const":
            return tree.symbol("const")
        if name == "Var":
            return self.expectation(name)
        if name == "sqrt":
            degree = self.inner(self.bracketed()) if self.sees("[") else None
            inside = self.inner(self.bracketed() if self.sees("(") else self.script())
            return tree.call("sqrt", inside) if degree is None else tree.power(inside, tree.div(tree.ONE, degree))
        if self.skips("_") and (name, [token.text for token in self.script()]) != ("log", ["e"]):
            self.refuse("this subscript of a function is not known")
        exponent = self.exponent() if self.skips("^") else None
        if exponent is not None and exponent.kind == "neg" and name != "log":
            self.refuse("an inverse function must be named")
        if self.sees("(", "[", "\\{") or (
            self.sees("{") and not self.sees("_", ahead=self.end_of_bracket(self.place) - self.place + 1)
        ):
            arguments = [self.inner(part) for part in split(self.bracketed(), (",",))[0]]
            if self.sees("^") and not self.plain and name == "log" and self.reads(POWER_INSIDE):
                self.take()
                arguments[0] = tree.power(arguments[0], self.exponent())
        else:
            factors = [self.signed(self.factor)]
            while self.sees_plain_factor() and (factors[-1].kind == "number" or self.reads(WIDE_LOG)):
                factors.append(self.factor())
            arguments = [tree.mul(*factors)]
        found = tree.call(name, *arguments)
        return found if exponent is None else tree.power(found, exponent)

    def name(self) -> Name:
        """Return a letter with its accent, subscript, primes and marks."""
        token = self.take()
        if token.kind == "letter":
            found = Name(token.text)
        else:
            parser = Parser(self.script())
            parser.depth = self.depth + 1
            if parser.depth > MAX_DEPTH or not (
                parser.sees_kind("letter") or parser.sees("{", *(f"\\{a}" for a in ACCENTS))
            ):
                raise Unread(token)
            if parser.sees("{"):
                parser = Parser(parser.bracketed())
                parser.depth = self.depth + 1
            found = parser.name()
            found = found._replace(accent=ACCENTS[token.text[1:]] or found.accent)
            if parser.peek() is not None:
                raise Unread(parser.peek())
        while not self.plain:
            if self.skips("'"):
                found = found._replace(primes=found.primes + 1)
            elif self.sees("_") and not found.subscript:
                self.take()
                found = found._replace(subscript=tuple(t.text for t in self.script() if t.text not in "{}"))
            elif not self.sees("^") or (marked := self.marked(found)) is None:
                break
            else:
                found = marked
        return found

    def marked(self, name: Name) -> Name | None:
        """Return the name with the superscript that comes next, unless that is a power."""
        start, before = self.place, list(self.tokens[self.place : self.place + 2])
        self.take()
        tokens = self.script()
        texts = [token.text for token in tokens]
        is_function = self.sees("(") and self.may_be_function(name)
        if texts and set(texts) == {r"\prime"}:
            return name._replace(primes=name.primes + len(texts))
        if texts[:1] == ["*"] and len(texts) > 1 and "*" not in texts[1:]:  # as in H^{*2}
            self.tokens[self.place : self.place] = [before[0], before[1], *tokens[1:], Token("sign", "}")]
            return name._replace(mark="*")
        is_order = len(texts) == 3 and texts[::2] == ["(", ")"] and (texts[1].isdigit() or is_function)
        is_iterate = name.base in GREEK and re.fullmatch(r"\([hjkmrst](\+1)?\)", "".join(texts))
        is_label = texts in (["c"], ["-", "1"]) and is_function and (texts != ["c"] or "c" not in self.constants)
        if set(texts) == {"*"} or is_order or is_iterate or is_label or texts == [r"\top"]:
            return name._replace(mark="".join(texts))
        self.tokens[start : start + 2], self.place = before, start
        return None

    def may_be_function(self, name: Name) -> bool:
        return name.base in {*self.functions, *_ALWAYS_FUNCTIONS, *_USUALLY_FUNCTIONS} - {*self.constants}

    def named(self) -> Node:
        start, first = self.place, self.tokens[self.place]
        if self.sees("d") and self.is_slashed_derivative():
            return self.slashed_derivative()
        if (
            self.sees("I", "1")
            and self.sees("_", ahead=1)
            and self.sees("{", ahead=2)
            and self.sees("(", "[", "\\{", ahead=3)
        ):
            return self.indicator()
        try:
            name = self.name()
        except Unread:
            if first.text != r"\overline":
                raise
            self.place = start + 1
            return Node("mean", (self.inner(self.script()),))
        is_operator = name.base == "E" or (name.base == "V" and "V" not in self.functions)
        if is_operator and self.sees("(", "[", "\\{") and name.base not in self.constants and not self.plain:
            return self.expectation("E" if name.base == "E" else "Var")
        if name == Name("E") and self.sees(r"\frac", r"\partial", "X", "T", "Y", "log") and "E" not in self.constants:
            return Node("expectation", (self.factor(),), ("E", ()))
        if name.base in ("P", "Pr") and self.sees("(", "[", "\\{") and name.base not in self.constants:
            self.bracketed()
            return Node("opaque", (), tuple(token.text for token in self.tokens[start : self.place]))
        if (
            name == Name("Gamma")
            and self.sees_kind("letter")
            and name.base not in self.constants
            and not self.sees_differential()
        ):
            return Node("apply", (tree.symbol(self.name()),), (name, ()))
        exponent, after = None, self.place
        if self.sees("^") and self.may_be_function(name):  # as in F^2(x)
            self.take()
            before = list(self.tokens)
            exponent = self.exponent()
            if not self.sees("("):
                self.tokens, self.place, exponent = before, after, None
        if not self.sees_arguments(name):
            self.place = after
            return tree.symbol(name)
        parts, separators = split(self.bracketed(), _SEPARATORS)
        arguments = [
            Node("opaque", (), texts)
            if {r"\dots", r"\in", ".", "="} & set(texts := tuple(t.text for t in part))
            else self.inner(part)
            for part in parts
        ]
        found = Node("apply", tuple(arguments), (name, separators))
        return found if exponent is None else tree.power(found, exponent)

    def sees_arguments(self, name: Name) -> bool:
        """Return whether the bracket that comes next holds a function's arguments, and no factor."""
        is_standard = name.base in _ALWAYS_FUNCTIONS and name.base not in self.constants
        if not (self.sees("(") or (is_standard and self.sees("[", "\\{"))):
            return False
        inside = self.tokens[self.place + 1 : self.end_of_bracket(self.place)]
        separators = split(inside, _SEPARATORS)[1]
        if is_standard or set(separators) - {"|"} or separators.count("|") % 2:
            return True
        is_lone = bool(inside) and all(t.kind == "letter" or t.text in "_{}" or t.text[1:] in ACCENTS for t in inside)
        has_index = bool({*INDICES} & {*name.subscript})
        if any(text[1:] in ACCENTS for text in name.subscript) or (has_index and self.in_integral and len(inside) == 1):
            return is_lone  # a membership function
        if name.base in self.constants:
            return name.base in self.functions and len(inside) == 1 and inside[0].text in ("x", "t")
        if name.base in self.functions and (name.base.isupper() or name.base in "fgh" or is_lone):
            return not has_index or is_lone
        return (
            self.may_be_function(name)
            and not has_index
            and (is_lone or name.base not in "RSIJUhlL")
            or (len(name.base) > 1 and name.base.isupper())
        )

    def indicator(self) -> Node:
        """Return the indicator of the support, which is 1 wherever a formula is tried."""
        self.place += 2
        end = next((p for p in range(self.place, len(self.tokens)) if self.tokens[p].text == "}"), None)
        if end is None:
            self.refuse()
        self.place = end + 1
        if self.sees("("):
            self.bracketed()
        return tree.ONE

    def expectation(self, kind: str) -> Node:
        if not self.sees(*_CLOSING):
            self.refuse()
        parts, _ = split(inside := self.bracketed(), ("|",))
        if len(parts) != 2:
            return Node("expectation", (self.inner(inside),), (kind, ()))
        return Node("expectation", (self.inner(parts[0]),), (kind, tuple(token.text for token in parts[1])))

    def order_of(self, tokens: Sequence[Token]) -> tuple[int, Sequence[Token]]:
        """Return the order in ∂² or d², and the tokens after it."""
        parser = Parser(tokens[1:])
        texts = [token.text for token in parser.script()] if parser.skips("^") else ["1"]
        if len(texts) != 1 or texts[0] not in "123456":
            raise Unread(tokens[0], "the order of a derivative must be a number up to 6")
        return int(texts[0]), parser.tokens[parser.place :]

    def variables(self, tokens: Sequence[Token], order: int) -> list[Node]:
        """Return each variable in ∂a² ∂b, as often as it is meant."""
        parts, _ = split(tokens, (tokens[0].text,))
        found = [factor for part in parts[1:] for factor in tree.factors_of(self.inner(part))]
        order = (
            2 if order == 1 and len(parts) == 2 == len(found) and found[0].value != found[1].value else order
        )  # ∂/∂ab
        # A variance is often the variable itself.
        is_variance = [
            v.kind == "pow" and v.args[0].value == Name("sigma") and tree.is_number(v.args[1], "2") for v in found
        ]
        for as_variance in (False, True):
            listed = []
            for node, may_be in zip(found, is_variance, strict=True):
                times = node.args[1].value if node.kind == "pow" and not (as_variance and may_be) else "1"
                inner = node.args[0] if node.kind == "pow" and not (as_variance and may_be) else node
                times = "1" if times == Name("T") else times
                listed += [inner] * (int(times) if str(times) in tuple("123456") else 99)
            if len(listed) == order and all((v.args[0] if v.kind == "pow" else v).kind == "symbol" for v in listed):
                return listed
        raise Unread(tokens[0], f"a derivative of order {order} needs as many variables")

    def derivative(self, above: Sequence[Token], below: Sequence[Token]) -> Node:
        order, rest = self.order_of(above)
        variables = self.variables(below, order)
        if rest:
            return Node("derivative", (self.inner(rest), *variables))
        factors = [self.factor()]
        while self.sees_factor() and self.reads(WIDE_DERIVATIVE) != (factors[0].kind in ("symbol", "number", "pow")):
            factors.append(self.factor())
        return Node("derivative", (tree.mul(*factors), *variables))

    def fraction(self) -> Node:
        self.take()
        above, below = self.script(), self.script()
        signs = [part[0].text for part in (above, below) if part]
        is_total = signs == ["d", "d"] and len(below) > 1 and below[1].kind == "letter"
        if is_total or signs == [r"\partial"] * 2:
            return self.derivative(above, below)
        return tree.div(self.inner(above), self.inner(below))

    def is_slashed_derivative(self) -> bool:
        rest = [token.text for token in self.tokens[self.place + 1 : self.place + 16]]
        return (
            "d" not in self.constants
            and "/" in rest[1:]
            and rest[rest.index("/", 1) + 1 :][:1] == ["d"]
            and not self.integrals
        )

    def slashed_derivative(self) -> Node:
        sign, start = self.tokens[self.place].text, self.place
        if self.sees("_", ahead=1):  # as in ∂_a f
            self.place += 2
            wrt = self.inner(self.script())
            return Node("derivative", (self.factor(), wrt))
        above = split(self.tokens[start:], ("/",))[0][0]
        self.place = start + len(above)
        self.take("/")
        if self.sees("(") and self.sees(sign, ahead=1):
            return self.derivative(above, self.bracketed())
        first = self.place
        while self.skips(sign):
            self.factor()
        if first == self.place:
            self.refuse()
        return self.derivative(above, self.tokens[first : self.place])

    def nabla(self) -> Node:
        self.take()
        order = 1
        while self.sees("_", "^"):
            is_order, texts = self.take().text == "^", [token.text for token in self.script()]
            order = 2 if is_order and texts == ["2"] else self.refuse() if is_order else order
        return Node("derivative", (self.factor(), *[tree.symbol("Theta")] * order))

    def limits(self) -> tuple[list[Token], list[Token]]:
        found: dict[str, list[Token]] = {}
        while self.sees("_", "^"):
            sign = self.take().text
            found[sign] = self.script()
        return found.get("_", []), found.get("^", [])

    def big_operator(self) -> Node:
        token = self.take()
        below, above = self.limits()
        has_index = bool(below) and below[0].kind == "letter" and [t.text for t in below[1:2]] in ([], ["="])
        if below and not has_index and [t.text for t in below] != ["1"]:
            raise Unread(token, "the range of this index is not known")
        low, high = (self.inner(part) if part else tree.NOTHING for part in (below[2:] if has_index else below, above))
        return Node(_BIG[token.text], (self.signed(self.term), low, high), below[0].text if has_index else "i")

    def integral(self) -> Node:
        token = self.take()
        below, above = self.limits()
        if (
            below
            and not above
            and [t.text for t in below if t.text not in "{}"] not in (["R"], ["R", "^", "+"], ["R", "_", "+"])
        ):
            raise Unread(token, "the range of this integral is not known")
        low, high = (self.inner(part) if above else tree.NOTHING for part in (below, above))
        outer, self.in_integral = self.in_integral, True
        self.integrals += 1
        body = self.expression()
        self.take("d")
        self.integrals, self.in_integral = self.integrals - 1, outer
        if not self.sees_kind("letter"):
            self.refuse()
        return Node("integral", (body, tree.symbol(self.name()), low, high))

    def environment(self) -> Node:
        first = self.take()
        end = next((p for p in range(self.place, len(self.tokens)) if self.tokens[p].kind == "end"), None)
        if end is None or first.text not in _MATRICES:
            raise Unread(first)
        if first.text == "array":
            self.script()
        rows = [split(row, ("&",))[0] for row in split(self.tokens[self.place : end], ("\\\\",))[0] if row]
        if not rows or len(set(map(len, rows))) > 1:
            raise Unread(first, "its rows differ in length")
        self.place = end + 1
        return Node("matrix", tuple(self.inner(cell) for row in rows for cell in row), len(rows[0]))


def split(tokens: Sequence[Token], separators: Collection[str]) -> tuple[list[list[Token]], tuple[str, ...]]:
    """Return the parts between the separators that stand outside all brackets and environments, and those signs."""
    parts, found, depth = [[]], [], 0
    for token in tokens:
        is_sign = token.kind == "sign"
        depth += token.kind == "begin" or (is_sign and token.text in _CLOSING)
        depth -= token.kind == "end" or (is_sign and token.text in _CLOSING.values())
        if depth <= 0 and (token.text in separators if token.kind != "text" else "text" in separators):
            parts.append([])
            found.append(token.text)
        else:
            parts[-1].append(token)
    return parts, tuple(found)
