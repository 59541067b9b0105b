"""What users of Stata and R type in a formula, and what to write instead.

The advice is looked up only for text that has failed, so a column called i.year or a function `factor` still works.
One idiom would run and mean something else: see `joins_before_comparing`.
"""

import ast
import re
from collections.abc import Iterable, Iterator

#: A column's name, and the place before a word.
_NAME = r"(?P<name>[^\W\d]\w*)"
_START = r"(?<![\w.])"

JOINING_CONDITIONS = "Join conditions with & or |, each in parentheses, and negate one with ~: I((x > 0) & ~(z == 1))."

_DUMMIES = "For dummies write C(x), or to choose the base, C(x, contr.treatment(base))."
_EACH_LAG = "In a panel model, write each lag as a term: lag(x) + lag(x, 2)."
_STANDARD_ERRORS = "Standard errors are chosen in fit(), by cov_type= and cluster=."
_RANDOM_EFFECTS = (
    "hsd has no terms such as (1 | id). For a random intercept of each person, leave the term out, and pass entity= "
    "and errors='random' to DynamicProbit, DynamicOrderedProbit, DynamicLogit or DynamicTobit. There are no random "
    "slopes or further levels."
)

#: Patterns for ways of putting a formula together, each with its advice. They meet it with _ in place of each
#: call's arguments, so that L(1/2).x is L_.x.
_FORMULA_IDIOMS = {
    r"\([\w\s+.-]*\||\w\s*\|\|": _RANDOM_EFFECTS,  # (1 + x | id), x || id
    r"#": "For Stata's a#b write a:b, and for a##b write a * b. A square is I(x**2).",
    r"\b[Ll]_\.|\bplm::": _EACH_LAG,  # L(1/2).x, plm::lag(x)
    r"\bi?b_\.": _DUMMIES,  # ib(2).x
    # [pw=w]
    r"\[\s*[pfai]w(eight)?\s*=": "Weights are arguments of the model: sampling_weights= or freq_weights=.",
    r",\s*(vce|robust|cluster)": _STANDARD_ERRORS,
    r"\sif\s": "To fit on some rows, select them in the data first, as with data.query().",
    # y ~ x > 0, unless it is Stata's if.
    r"^(?!.*\sif\s).*(==|!=|[<>])": "A condition stands inside I(), as in I(x > 0).",
    rf"\w+\${_NAME}": r"For \g<0>, write \g<name>: variables are columns of the data.",
    # y x z, and then y ~ x z
    r"^[^~]*\w[ =]+\w[^~]*$": "Put ~ after the outcome and + between regressors, as in 'y ~ x + z'.",
    r"^(?!.*\sif\s).*~.*\w +\w": "Put + between regressors, and a name that has spaces in backticks.",
}

#: Patterns for ways of writing a term, each with its advice, which may quote the pattern's groups.
_TERM_IDIOMS = {
    # Parts of the model.
    r"^I\([01] \||Error\(": _RANDOM_EFFECTS,  # I(1 | id), Error(id)
    r"(cluster|vce)\(": _STANDARD_ERRORS,
    r"offset\(": "For an offset, make it a regressor, and hold its coefficient at 1 with fit(fixed=...).",
    # Stata's operators.
    rf"(i|i?bn)\.{_NAME}": r"For Stata's \g<0>, write C(\g<name>).",
    rf"i?b(?P<base>\d+)\.{_NAME}": r"For Stata's \g<0>, write C(\g<name>, contr.treatment(\g<base>)).",
    rf"i?(?P<level>\d+)\.{_NAME}": r"For Stata's \g<0>, write I(\g<name> == \g<level>).",
    rf"c\.{_NAME}": r"For Stata's \g<0>, write \g<name>.",
    rf"[Ll]1?\.{_NAME}": r"For Stata's \g<0>, write lag(\g<name>) in a panel model.",
    rf"[Ll](?P<k>[2-9])\.{_NAME}": r"For Stata's \g<0>, write lag(\g<name>, \g<k>) in a panel model.",
    rf"[Dd]1?\.{_NAME}": r"For Stata's \g<0>, make it a column, or as a regressor write I(\g<name> - lag(\g<name>)).",
    r"[Ff]\d?\.\w|(lead|f)\(": "hsd has no leads. Make it a column of the data.",
    r"[Ll]\(|_n\b|lag\([^()]*:": _EACH_LAG,  # L(x), x[_n-1], lag(x, 1:2)
    r"_cons\b": "The intercept is there unless you write 0 + x.",
    # Functions that have other names.
    r"(as\.factor|factor|ordered|relevel|i)\(": _DUMMIES,
    r"as\.(numeric|integer|double)\(": "Write I(x.astype(float)). A condition such as I(x > 0) is 0 or 1 as it is.",
    r"ln\(": "Write log(x).",
    r"(?P<function>log1p|expm1|floor|ceil|sign|sin|cos|tanh)\(": r"Write np.\g<function>(x).",
    r"asinh\(": "Write np.arcsinh(x).",
    r"p?(?P<end>max|min)\([^()]*,": r"For the \g<end>imum in each row, write np.\g<end>imum(a, b).",
    r"(ifelse|if_else|cond)\(": "Write np.where(condition, a, b).",
    r"inlist\(|%in% *c\(": "Write I(x.isin([1, 2])).",
    r"(inrange|between)\(": "Write I(x.between(a, b)).",
    # is.na(x), x == .
    r"(is\.na|missing|mi)\(|[\w.]+ *[=!~<>]=? *\.(?!\w)": "To test for missing values, write x.isna() or x.notna().",
    r"(ns|s|rcs)\(": "For a spline, write cr(x, df=4) or bs(x, df=5).",
    r"cut\(": "Import pandas as pd, and write pd.cut(x, [0, 30, 60]).",
    r"(diff|d)\(": "Make the change a column, or as a regressor write I(x - lag(x)).",
    r"c\(": "Write a list in brackets, as in [1, 2], and dummies as C(x).",
    r"(TRUE|FALSE)\b": "Python writes True and False.",
    # Conditions.
    r"[\w.]* *(&&|!(?!=))|^I\(.*\|\||(and|or|not)\b": JOINING_CONDITIONS,  # a && b, !a, I(a || b), a and b
    r"[\w.]+ *~=": "Python writes != for not equal.",
    r"^I\(\w+=[^=]": "Python writes == for equal.",
}


def advice_on_formula(text: str) -> str:
    """What to write in place of the idioms of Stata and R in a formula that cannot be parsed. Empty if it has none."""
    outline = _without_arguments(_without_quotes(text))
    sentences = []
    for pattern, advice in _FORMULA_IDIOMS.items():
        sentences += [match.expand(advice) for match in re.finditer(pattern, outline)]
    return _joined([*sentences, *_advice_on_terms(outline)])


def advice_on_code(code: str) -> str:
    """What to write in place of the idioms of Stata and R in a term's `code`, which failed. Empty if it has none."""
    return _joined(_advice_on_terms(code))


def advice_on_name(name: str, code: str) -> str:
    """What to write in place of an unknown `name`, if it begins an idiom in the `code`, as the L of log(L.x) does."""
    return _joined(_advice_on_terms(code, beginning=name))


def joins_before_comparing(code: str) -> bool:
    """Whether valid `code` has a comparison such as `a & b == 0`, which Python reads as `(a & b) == 0`.

    Stata and R compare first. Parentheses of the user's own settle the matter, and `a & b == 1` is the same either way.
    """
    for node in ast.walk(ast.parse(code.strip(), mode="eval")):
        if not isinstance(node, ast.Compare):
            continue
        first, *middle, last = node.left, *node.comparators
        # A comparison reaches beyond its first or last operand only if that has parentheses.
        is_first_bare = first.col_offset == node.col_offset
        is_last_bare = last.end_col_offset == node.end_col_offset
        asks_if_true = ast.unparse(node).endswith((" == 1", " == True", " != 0", " > 0"))
        if _is_join(first) and is_first_bare and not asks_if_true:
            return True
        if any(map(_is_join, middle)) or (_is_join(last) and is_last_bare):
            return True
    return False


def _is_join(node: ast.expr) -> bool:
    """Whether a node of a syntax tree is `a & b` or `a | b`."""
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _advice_on_terms(text: str, beginning: str = "") -> Iterator[str]:
    """The advice for each way of writing a term that the text has, if that has this `beginning`."""
    for pattern, advice in _TERM_IDIOMS.items():
        for match in re.finditer(f"{_START}(?:{pattern})", _without_quotes(text)):
            if match[0].startswith(beginning):
                yield match.expand(advice)


def _without_quotes(text: str) -> str:
    """The text with x in place of each string and each name in backticks, which may hold anything."""
    return re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", "x", text)


def _without_arguments(text: str) -> str:
    """The text with _ in place of each call's arguments: "y ~ I_ + (1 | id)" for "y ~ I(a | b) + (1 | id)"."""
    outline = ""
    depth = 0
    for character in text:
        if depth:
            depth += (character == "(") - (character == ")")
        elif character == "(" and outline[-1:].isalnum():
            depth = 1
            outline += "_"
        else:
            outline += character
    return outline


def _joined(sentences: Iterable[str]) -> str:
    """The distinct sentences as one text."""
    return " ".join(dict.fromkeys(sentences))
