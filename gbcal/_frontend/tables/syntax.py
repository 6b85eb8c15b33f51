"""Reading a formula: its quoted names, and operators that were meant as arithmetic."""

import keyword
import math
import re
from collections.abc import Iterator
from typing import Any

from gbcal._base import CalibrationError, warn
from gbcal._limits import MAX_COEFFICIENTS, MAX_PRODUCTS

TRIALS = (
    "For successes out of trials, write 'I(successes / trials) ~ terms' with loss='logistic' "
    "and weights=trials."
)
_ARITHMETIC = "For arithmetic, wrap it in I(), as in I(x**2) or I(x / z)."
_HABITS = {
    r"\([^()]*\b[01]\b[^()|]*\|[\w\s:/|]*\)|[+~]\s*\([\w\s+]*\|[\w\s:/|]*\)": (
        "A formula here takes no random effects. For clustered rows, pass groups=. For an effect "
        "of each cluster, give a PyMC or Bambi model to gbcal.calibrate."
    ),
    r"\boffset\(": "Take offset() out of the formula, and pass it to gbcal.fit as offset=.",
    r"\b(cbind|trials)\(": TRIALS,
}
_STRING = r"""'[^']*'|"[^"]*\""""


class Syntax:
    """A formula in two halves, in which a plain alias stands for each awkward name."""

    def __init__(self, formula: str, variables: list[str]) -> None:
        from formulaic.parser.algos import tokenize

        self.formula, self.aliases = formula, dict[str, str]()
        self._variables = variables
        text = re.sub(
            rf"{_STRING}|`([^`]*)`|(?<![\w.])([^\W\d]\w*(?:\.\w+)+)", self._quote, formula
        )
        bare = re.sub(rf"{_STRING}|(?<=\w)\([^()]*\|[^()]*\)", "", text)
        for pattern, advice in _HABITS.items():
            if re.search(pattern, bare):
                raise CalibrationError(advice)
        try:
            operators = [token for token in tokenize(text) if token.kind.value == "operator"]
        except Exception as error:
            raise self._unreadable(error) from error
        tildes = [token for token in operators if "~" in token.token]
        cut = text.index("~", tildes[0].source_start) if len(tildes) == 1 else 0
        self.left, self.right = text[:cut].strip(), text[cut + 1 :]
        if not self.left:
            raise self._shapeless()
        on_left = {token.token for token in operators if token.source_start < cut}
        if "+" in on_left:
            raise CalibrationError(
                f"The response must be one column. For a sum, write I({self.show(self.left)}). {TRIALS}"
            )
        if on_left - {":"}:  # nothing else can be meant on this side
            self.left = f"I({self.left})"

    def _quote(self, match: re.Match[str]) -> str:
        quoted, dotted = match.groups()
        if quoted is not None:
            return self._alias(quoted) if keyword.iskeyword(quoted) else self._plain(quoted)
        name = dotted or ""
        while "." in name:
            if name in self._variables:
                return self._alias(name) + dotted.removeprefix(name)
            name = name.rpartition(".")[0]
        return match[0]

    def _alias(self, name: str) -> str:
        return self.aliases.setdefault(name, f"_gbcal_{len(self.aliases)}_")

    def _plain(self, name: str) -> str:
        return name if name.isidentifier() and name not in self.aliases else self._alias(name)

    def name(self, alias: str) -> str:
        """The user's name for a variable."""
        return next((name for name, known in self.aliases.items() if known == alias), alias)

    def show(self, text: str) -> str:
        """Part of the formula as the user wrote it."""
        return re.sub(r"_gbcal_\d+_", lambda match: f"`{self.name(match[0])}`", text)

    def shown(self, factor: Any) -> str:
        return (self.name if factor.eval_method.value == "lookup" else self.show)(factor.expr)

    def response(self) -> Any:
        """The one term on the left."""
        terms = self._parse(self.left, [], intercept=False)[0]
        if len(terms) != 1:
            raise self._shapeless()
        return terms[0]

    def terms(self, unused: list[str]) -> tuple[list[Any], list[Any]]:
        """The terms on the right, and the factors to the left of each "/". A dot is ``unused``."""
        terms, tree, context = self._parse(self.right, unused, intercept=True)
        parents = []
        for node, outermost in _operations(tree):
            if (symbol := node.operator.symbol) == "+" or not node.args:
                continue
            *sides, result = (set(part.to_terms(context=context)) for part in [*node.args, node])
            numbers = {
                f.expr
                for term in sides[-1] | sides[0]
                for f in term.factors
                if f.eval_method.value == "literal"
            }
            if symbol in ("**", "^", "*", ":") and result == sides[0] and sides[-1] != {"1"}:
                raise CalibrationError(
                    f"In a formula {symbol!r} crosses different terms, so in {self.formula!r} it "
                    f"does nothing to {self._list(sides[0])}. {_ARITHMETIC}"
                )
            if symbol in ("*", "/") and (numbers - {"1"} or symbol == "/" and sides[0] == {"1"}):
                raise CalibrationError(
                    f"In a formula {symbol!r} combines terms, and not numbers. {_ARITHMETIC}"
                )
            absent = sides[-1] - (sides[0] if len(sides) == 2 else set())
            if symbol == "-" and absent and not (outermost and absent == {"1"}):
                warn(
                    f"In a formula '-' removes a term, but {self._list(absent)} is not there to "
                    f"remove. {_ARITHMETIC}"
                )
            if symbol == "/":
                parents.append({self.shown(f) for term in sides[0] for f in term.factors})
        return terms, parents

    def _list(self, terms: set[Any]) -> str:
        return repr(self.show(" + ".join(sorted(map(str, terms)))))

    def _parse(self, text: str, unused: list[str], intercept: bool) -> tuple[list[Any], Any, Any]:
        from formulaic.parser import DefaultFormulaParser

        parser = DefaultFormulaParser(include_intercept=intercept)
        context: dict[str, Any] = {
            "__formulaic_variables_available__": [self._plain(name) for name in unused],
            "__formulaic_variables_used_lhs__": [],
        }
        try:
            tree = parser.get_ast(text, context=context)
            _check_terms(tree, len(unused))
            terms = parser.get_terms_from_ast(tree, context=context).root
        except CalibrationError:
            raise
        except Exception as error:
            raise self._unreadable(error) from error
        if isinstance(terms, tuple):
            raise self._shapeless()
        return list(terms), tree, context

    def _shapeless(self) -> CalibrationError:
        return CalibrationError(
            f"The formula {self.formula!r} must have the form 'response ~ terms'."
        )

    def _unreadable(self, error: Exception) -> CalibrationError:
        reason = self.show((str(error).splitlines() or [""])[0])
        return CalibrationError(
            f"Cannot read the formula {self.formula!r}: {reason} Put backticks round a name that "
            f"has spaces, as in `body mass`. {_ARITHMETIC}"
        )


def _operations(tree: Any) -> Iterator[tuple[Any, bool]]:
    """Each operator in a syntax tree, before its operands, and whether it is in the outermost sum."""
    pending = [(tree, True)]
    while pending:
        node, outermost = pending.pop()
        if hasattr(node, "operator"):
            in_sum = outermost and node.operator.symbol in "+-"
            pending += [(arg, in_sum and k == 0) for k, arg in enumerate(node.args)]
            yield node, outermost


def _check_terms(tree: Any, unused: int) -> None:
    """Count the terms before formulaic makes them, which for a high power could take hours."""
    counts: dict[int, int] = {}
    for node, _ in reversed(list(_operations(tree))):
        symbol = node.operator.symbol
        a, b, *_ = [*(counts.get(id(arg), 1) for arg in node.args), 0, 0]
        count = products = {".": unused, "-": a, ":": a * b, "*": a + b + a * b}.get(symbol, a + b)
        if symbol in ("**", "^") and str(node.args[1]).isdigit():
            power = int(str(node.args[1]))
            products = max(power, a ** min(power, 64))
            count = sum(math.comb(a, k) for k in range(1, min(power, 64) + 1))
        if count > MAX_COEFFICIENTS + 1 or products > MAX_PRODUCTS:
            raise CalibrationError(
                f"At {symbol!r} the formula expands too far. The limits are {MAX_COEFFICIENTS:,} "
                f"columns, and {MAX_PRODUCTS:,} products in a power."
            )
        counts[id(node)] = count
