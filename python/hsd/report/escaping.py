"""Any text as LaTeX or Markdown that prints it."""

import re
import unicodedata
from typing import NamedTuple

from hsd._errors import DataWarning
from hsd._messages import warn


def _pairs(text: str) -> dict[str, str]:
    """A mapping from a text in which keys and values alternate, with white space between them."""
    words = text.split()
    return dict(zip(words[::2], words[1::2], strict=True))


#: The LaTeX that prints a character in text.
_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", '"': "''"}
_TEXT |= {"\N{EN DASH}": "--", "\N{EM DASH}": "---", "\N{HYPHEN}": "-", "\N{FRACTION SLASH}": "/"}
_TEXT |= {"\u2018": "{`}", "\u2019": "'", "\u201c": "{``}", "\u201d": "''", "\u201e": ",,", "\u201a": ","}
_COMMANDS = _pairs(r"""
    \ textbackslash  ~ textasciitilde  ^ textasciicircum  | textbar  < textless  > textgreater  ` textasciigrave
    ß ss  æ ae  Æ AE  œ oe  Œ OE  ø o  Ø O  ł l  Ł L  ı i  £ pounds  € texteuro  ¥ textyen  ¢ textcent  § S  ¶ P
    † dag  ‡ ddag  ‰ textperthousand  ¡ textexclamdown  ¿ textquestiondown  © copyright  ® textregistered
""")  # noqa: RUF001
_TEXT |= {character: f"\\{name}{{}}" for character, name in _COMMANDS.items()}

#: The LaTeX that prints a character in mathematics.
_MATH = _pairs(r"""
    − -  ≤ \leq  ≥ \geq  ≠ \neq  ≈ \approx  ≡ \equiv  ∼ \sim  ∝ \propto  ≪ \ll  ≫ \gg  ± \pm  ∓ \mp  × \times  ÷ \div
    · \cdot  ⋅ \cdot  • \bullet  ∗ \ast  ∞ \infty  √ \surd  ∑ \sum  ∏ \prod  ∫ \int  ∂ \partial  ∇ \nabla  ∆ \Delta
    ∈ \in  ∉ \notin  ⊂ \subset  ⊆ \subseteq  ∩ \cap  ∪ \cup  ∅ \emptyset  ∧ \wedge  ∨ \vee  ¬ \neg  ∀ \forall  ∃ \exists
    ⊥ \perp  ∣ \mid  → \rightarrow  ← \leftarrow  ↔ \leftrightarrow  ↑ \uparrow  ↓ \downarrow  ⇒ \Rightarrow  ℓ \ell
    ⇔ \Leftrightarrow  ′ {}'  ° {}^\circ  « \ll  » \gg  ς \varsigma  ϑ \vartheta  ϕ \phi  ϵ \epsilon  ο o
    α \alpha  β \beta  γ \gamma  δ \delta  ε \epsilon  ζ \zeta  η \eta  θ \theta  ι \iota  κ \kappa  λ \lambda  μ \mu
    ν \nu  ξ \xi  π \pi  ρ \rho  σ \sigma  τ \tau  υ \upsilon  φ \phi  χ \chi  ψ \psi  ω \omega  Γ \Gamma  Δ \Delta
    Θ \Theta  Λ \Lambda  Ξ \Xi  Π \Pi  Σ \Sigma  Υ \Upsilon  Φ \Phi  Ψ \Psi  Ω \Omega
""")  # noqa: RUF001
_TEXT |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))  # noqa: RUF001 (Greek capitals without a command)


class _Accent(NamedTuple):
    """The LaTeX commands that put one accent on a letter of text, and on a mathematical symbol if there is one."""

    text: str
    math: str | None = None


#: By the code of their combining character, the accents of LaTeX's default fonts.
_ACCENTS = {
    0x300: _Accent("`", "grave"),
    0x301: _Accent("'", "acute"),
    0x302: _Accent("^", "hat"),
    0x303: _Accent("~", "tilde"),
    0x304: _Accent("=", "bar"),
    0x305: _Accent("=", "bar"),
    0x306: _Accent("u", "breve"),
    0x307: _Accent(".", "dot"),
    0x308: _Accent('"', "ddot"),
    0x30A: _Accent("r", "mathring"),
    0x30B: _Accent("H"),
    0x30C: _Accent("v", "check"),
    0x323: _Accent("d"),
    0x326: _Accent("textcommabelow"),
    0x327: _Accent("c"),
    0x331: _Accent("b"),
}
#: The commands for the characters that Unicode tags as raised or lowered forms of others.
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
#: Unicode's categories of control characters, formatting marks and surrogates.
_UNPRINTABLE = ("Cc", "Cf", "Cs")

#: The characters that Markdown may take for markup. An underscore within a word is plain.
_MARKUP = re.compile(r"[\\`*\[\]<>|$&~^#@]|(?<![^\W_])_|_(?![^\W_])")


def latex(text: str) -> str:
    """Any text as LaTeX that compiles with pdflatex and no package.

    A character that pdflatex's fonts lack gets a stand-in there, and a warning. Engines that read Unicode print it.
    """
    pieces = []
    lacking = []
    for letter in _letters(_one_line(text)):
        piece = _for_pdflatex(letter)
        if piece is None:
            lacking.append(letter)
            piece = rf"\ifdefined\Umathcode {letter}\else {_stand_in(letter)}\fi{{}}"
        pieces.append(piece)
    if lacking:
        warn(
            DataWarning,
            f"pdflatex has no {' '.join(dict.fromkeys(lacking))}, and will print a stand-in. Compile with xelatex or "
            "lualatex and a font that has them, or give other labels.",
        )
    return "".join(pieces)


def markdown(text: str) -> str:
    """Any text as one line of Markdown, with a backslash before whatever could be taken for markup."""
    return _MARKUP.sub(r"\\\g<0>", _one_line(text))


def _one_line(text: str) -> str:
    """The text with a plain space for any white space, and without control characters."""
    spaced = re.sub(r"\s", " ", text)
    return "".join(character for character in spaced if unicodedata.category(character) not in _UNPRINTABLE)


def _letters(text: str) -> list[str]:
    """The characters of a text, each together with the combining accents that follow it."""
    letters: list[str] = []
    for character in unicodedata.normalize("NFC", text):
        if letters and unicodedata.combining(character):
            letters[-1] += character
        else:
            letters.append(character)
    return letters


def _for_pdflatex(letter: str) -> str | None:
    """The LaTeX for one character with its accents, or None if pdflatex cannot set it."""
    if letter in _MATH:
        return f"${_MATH[letter]}$"
    if letter in _TEXT or letter.isascii():
        return _TEXT.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks:
        return _accented(base, marks)
    return _spelled_out(base)


def _accented(base: str, marks: list[str]) -> str | None:
    """The LaTeX for the character `base` with Unicode's combining `marks`. None unless they are one LaTeX accent."""
    if len(marks) > 1:
        return None
    accent = _ACCENTS.get(ord(marks[0]))
    if accent is None:
        return None
    if base in _MATH and accent.math is not None:
        return rf"$\{accent.math}{{{_MATH[base]}}}$"
    if base.isascii() and base.isalpha():
        return rf"\{accent.text}{{{base}}}"
    return None


def _spelled_out(character: str) -> str | None:
    """The LaTeX for a character that Unicode decomposes into plainer ones, such as ½, ² or a ligature.

    It is None if the character has no such parts, or if pdflatex lacks one of them.
    """
    plain = unicodedata.normalize("NFKC", character)
    if plain == character:
        return None
    text = ""
    for part in plain:
        piece = _for_pdflatex(part)
        if piece is None:
            return None
        text += piece
    tag, _, _ = unicodedata.decomposition(character).partition(" ")
    if tag in _SCRIPTS:
        return f"{_SCRIPTS[tag]}{{{text}}}"
    return text


def _stand_in(letter: str) -> str:
    """What pdflatex prints for a letter that it lacks: that letter without its accents, or else its Unicode number."""
    base = unicodedata.normalize("NFD", letter)[0]
    return _for_pdflatex(base) or f"{{[}}U+{ord(letter[0]):04X}{{]}}"
