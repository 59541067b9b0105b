"""Reads the code of a page of the manual and the output that the page shows, and compares that with real output.

A page shows output in two ways:

- A `text` block shows all that the last Python block above it prints. A line of `...` stands for lines left out.
- A trailing comment shows what its own line prints, if it starts with a number, or has a digit and follows a `print`.
  ", then " separates the lines of that output.

Words, whole numbers and the breaks between lines must be as printed, but the amount of white space does not matter.
"""

import io
import re
import textwrap
import tokenize
from dataclasses import dataclass
from decimal import Decimal

FENCED_BLOCK = re.compile(r"^( *)```(?P<language>\S*)[^\n]*\n(?P<text>.*?)^\1```", re.MULTILINE | re.DOTALL)
PYTHON = ("python", "py")
OMISSION = "..."

NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
#: A number, a word, or any other single character but white space.
TOKEN = re.compile(rf"{NUMBER}|[^\W\d]+|\S")

#: Phrases that tell of rounding or of the machine and not of the answer. A summary omits an integration error of 0.
NOISE = re.compile(rf"\(integration error {NUMBER}\)|{NUMBER} (?:iterations?|seconds?|s|ms)\b")


@dataclass(frozen=True)
class Block:
    """A fenced block of a page, with the numbers of the page's lines between its fences."""

    language: str
    text: str
    lines: range


@dataclass(frozen=True)
class ShownOutput:
    """Output that a page shows from its line `line` on, and attributes to the code on its lines `code_lines`."""

    text: str
    line: int
    code_lines: range


def blocks_of(page_text):
    for match in FENCED_BLOCK.finditer(page_text):
        first_line = 1 + page_text.count("\n", 0, match.start("text"))
        lines = range(first_line, first_line + match["text"].count("\n"))
        yield Block(match["language"], textwrap.dedent(match["text"]), lines)


def script_of(page_text):
    """The page with all but its Python blanked, so that a traceback gives the page's own line numbers."""
    script = [""] * (page_text.count("\n") + 1)
    for block in blocks_of(page_text):
        if block.language in PYTHON:
            for line, code in zip(block.lines, block.text.splitlines(), strict=True):
                script[line - 1] = code
    return "\n".join(script) + "\n"


def outputs_in_text_blocks(page_text):
    """The output that a page shows in `text` blocks. A block above all of the page's Python is not output."""
    code = None
    for block in blocks_of(page_text):
        if block.language in PYTHON:
            code = block
        elif block.language == "text" and code is not None:
            yield ShownOutput(block.text, block.lines.start, code.lines)


def outputs_in_comments(page_text):
    """The output that a page shows in comments at the ends of its lines of Python."""
    script = io.StringIO(script_of(page_text))
    for token in tokenize.generate_tokens(script.readline):
        line, column = token.start
        code = token.line[:column]
        if token.type != tokenize.COMMENT or not code.strip():
            continue
        comment = token.string.removeprefix("#").strip()
        if re.match(NUMBER, comment) or ("print(" in code and re.search(r"\d", comment)):
            yield ShownOutput(comment.replace(", then ", "\n"), line, range(line, line + 1))


def tokens_agree(shown, printed):
    """Whether two tokens are the same, or are decimal fractions at most one unit apart in the last digit.

    Instruction sets round differently, which can tip a last digit. The token with more digits sets the unit, because
    pandas drops zeros from the end. Whole numbers are counts, years or degrees of freedom, and must be equal.
    """
    if shown == printed:
        return True
    exponents = []
    values = []
    for token in (shown, printed):
        if not re.fullmatch(NUMBER, token) or not re.search("[.e]", token):
            return False
        value = Decimal(token.replace(",", ""))
        values.append(value)
        exponents.append(value.as_tuple().exponent)
    unit = Decimal(10) ** min(exponents)
    return abs(values[0] - values[1]) <= unit


def tokens_of(line):
    """The numbers, words and signs of a line of output, without the phrases that are noise."""
    single_spaced = " ".join(line.split())
    return TOKEN.findall(NOISE.sub(" ", single_spaced))


def lines_agree(shown, printed):
    shown_tokens = tokens_of(shown)
    printed_tokens = tokens_of(printed)
    return len(shown_tokens) == len(printed_tokens) and all(map(tokens_agree, shown_tokens, printed_tokens))


def first_wrong_line(shown, printed):
    """The first line of the shown output that the printed output does not bear out, or None if they agree.

    Blank lines count as white space. If the shown output stops too early, the answer is "(the end)".
    """
    printed_lines = [line for line in printed.splitlines() if line.strip()]
    end = len(printed_lines)
    # After an omission the shown text may resume at any later line, so keep every place that it may have reached.
    places = {0}
    for line in shown.splitlines():
        if line.strip() == OMISSION:
            places = set(range(min(places), end + 1))
        elif line.strip():
            places = {place + 1 for place in places if place < end and lines_agree(line, printed_lines[place])}
        if not places:
            return line.strip()
    return None if end in places else "(the end)"


def stale_outputs(page_text, printed_by_line):
    """A description of each output that a page shows and its code did not print.

    `printed_by_line` has, in the order of printing, pairs of a line of the page and some text that this line printed.
    """
    descriptions = []
    for shown in (*outputs_in_text_blocks(page_text), *outputs_in_comments(page_text)):
        printed = "".join(text for line, text in printed_by_line if line in shown.code_lines)
        wrong_line = first_wrong_line(shown.text, printed)
        if wrong_line is not None:
            descriptions.append(
                f"The output shown from line {shown.line} goes wrong at\n{wrong_line}\nThe code prints\n{printed}"
            )
    return descriptions
