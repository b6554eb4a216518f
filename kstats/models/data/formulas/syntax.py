"""The text of a formula, before an engine reads it.

Some habits from R and Stata are valid Python that means something else, which the engines would
evaluate without a word. They are caught here.
"""

import keyword
import math
import re
from collections.abc import Callable, Container, Hashable, Iterable

from statsmodels.tools.sm_exceptions import SpecificationWarning

from kstats._accuracy import warn
from kstats._validation import check_size

MAX_COLUMNS = 2_000
_MAX_TERMS = 10 * MAX_COLUMNS  # counted before the engines merge equal ones

_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
_NAME = r"[^\W\d]\w*"


def split(text: str, separators: str) -> list[str]:
    """Cut at the separators that stand outside quotes and brackets."""
    depth, start, parts = 0, 0, []
    for i, character in enumerate(_unquoted(text)):
        depth += (character in "([{") - (character in ")]}")
        if character in separators and depth == 0:
            parts.append(text[start:i].strip())
            start = i + 1
    return [*parts, text[start:].strip()]


def equation(formula: object, name: str = "formula") -> tuple[list[str], str]:
    """The terms on the left of a formula, and its right-hand side."""
    if not isinstance(formula, str):
        raise TypeError(f"{name} must be a string such as 'y ~ x', not {formula!r}.")
    sides = split(formula, "~")
    if len(sides) != 2 or not all(sides):
        raise ValueError(f"{name} must have the form 'y ~ x', but is {formula!r}.")
    return split(sides[0], "+"), sides[1]


def right_side(text: object, name: str) -> str:
    """A second formula that has no outcome of its own."""
    if not isinstance(text, str) or "~" in text.strip()[1:]:
        raise ValueError(f"{name} must be a right-hand side such as '~ age', not {text!r}.")
    return text


def quoted(label: Hashable) -> str:
    """How a formula names a column."""
    plain = isinstance(label, str) and label.isidentifier() and not keyword.iskeyword(label)
    return str(label) if plain else f"Q({label!r})"


def logged_column(term: str, columns: Container[Hashable]) -> tuple[float | None, str]:
    """The base of the logarithm that a term takes, if it takes one, and the name inside it."""
    if term in columns:
        return None, term
    base = None
    if call := re.fullmatch(r"(?:np\.|numpy\.)?log(2|10)?\(\s*(.*?)\s*\)", term):
        base, term = float(call[1] or math.e), call[2]
    name = re.fullmatch(r"""Q\((['"])(.*)\1\)|`(.*)`""", term)
    return base, (name[2] or name[3]) if name else term


def expand_dot(text: str, others: Iterable[Hashable]) -> str:
    """The text with the sum of the `others` in place of a dot, as in R."""
    for dot in reversed(list(re.finditer(r"(?<![\w.])\.(?![\w.])", _outline(text)))):
        others = list(others)
        if not others:
            raise ValueError(
                "The dot in the formula stands for the other columns, but none is left."
            )
        text = f"{text[: dot.start()]}({' + '.join(map(quoted, others))}){text[dot.end() :]}"
    return text


def check_habits(text: str, is_logical: Callable[[str], bool]) -> None:
    """Refuse what another language reads otherwise. `is_logical` tells a column of Booleans."""
    outline = _outline(text)
    for bar in re.finditer(rf"(?:\(\s*(-?\d)[^()|]*)?\|+\s*({_NAME})?", outline):
        group = bar[2] and text[bar.start(2) : bar.end(2)]
        if bar[1] or (group and not is_logical(group) and not set(group) & set("(['\"")):
            group = group or "group"
            raise ValueError(
                f"The | in {text!r} asks for random or absorbed effects of {group!r}, which a "
                f"formula cannot state. For a random effect, use RandomEffectsTobit with "
                f"groups={group!r}. To allow for correlation within the groups, fit with "
                f"cov_type='cluster'; for a dummy of each, add C({group}). A logical 'or' goes "
                "inside I()."
            )
    if stata := re.search(rf"#|(?<![\w.])i\.{_NAME}", outline):
        raise ValueError(
            f"{stata[0]!r} in the formula is Stata's notation. Write C(x) for i.x, a:b for a#b, "
            "and a * b for a##b."
        )
    for power in re.finditer(rf"(?<![\w.])({_NAME})\s*\*\*\s*([2-9])", outline):
        base = text[power.start(1) : power.end(1)]
        warn(
            f"In a formula, {base} ** {power[2]} is {base} interacted with itself, which is just "
            f"{base}. For the power, write I({base} ** {power[2]}).",
            SpecificationWarning,
        )
    count = _count_terms(outline)
    check_size(count, _MAX_TERMS, "The number of terms in the formula", "Use fewer.")


def _count_terms(outline: str) -> int:
    """At most how many terms a formula expands to. An engine would list them all to find out."""
    if len(parts := split(outline, "+-")) > 1:
        return sum(map(_count_terms, parts))
    outline = outline.replace("**", "^")
    if len(parts := split(outline, "*/")) > 1:
        crossed = len(parts) == len(split(outline, "*"))
        counts = list(map(_count_terms, parts))
        return math.prod(count + 1 for count in counts) - 1 if crossed else sum(counts)
    if len(parts := split(outline, ":")) > 1:
        return math.prod(map(_count_terms, parts))
    base, *powers = split(outline, "^")
    count = _count_terms(base[1:-1]) if base.startswith("(") and base.endswith(")") else 1
    degree = min(int(powers[0]), count) if powers and powers[0].isdecimal() else 1
    return sum(math.comb(count, k) for k in range(1, degree + 1))


def _unquoted(text: str) -> str:
    return _QUOTED.sub(lambda match: "_" * len(match[0]), text)


def _outline(text: str) -> str:
    """The text with underscores over whatever is Python: quotes, and the brackets of a call."""
    characters, depth, last = list(_unquoted(text)), 0, " "
    for i, character in enumerate(characters):
        is_call = character in "[{" or (character == "(" and (last.isalnum() or last in "_)"))
        if depth or is_call:
            depth += (character in "([{") - (character in ")]}")
            characters[i] = "_"
        last = last if character.isspace() else character
    return "".join(characters)
