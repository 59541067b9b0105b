"""Any text as LaTeX or Markdown that prints it."""

import re
import unicodedata

from hsd._errors import DataWarning
from hsd._messages import warn


def _pairs(text: str) -> dict[str, str]:
    words = text.split()
    return dict(zip(words[::2], words[1::2], strict=True))


_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", '"': "''"}
_TEXT |= {"\N{EN DASH}": "--", "\N{EM DASH}": "---", "\N{HYPHEN}": "-", "\N{FRACTION SLASH}": "/"}
_TEXT |= {"\u2018": "{`}", "\u2019": "'", "\u201c": "{``}", "\u201d": "''", "\u201e": ",,", "\u201a": ","}
_COMMANDS = _pairs(r"""
    \ textbackslash  ~ textasciitilde  ^ textasciicircum  | textbar  < textless  > textgreater  ` textasciigrave
    ß ss  æ ae  Æ AE  œ oe  Œ OE  ø o  Ø O  ł l  Ł L  ı i  £ pounds  € texteuro  ¥ textyen  ¢ textcent  § S  ¶ P
    † dag  ‡ ddag  ‰ textperthousand  ¡ textexclamdown  ¿ textquestiondown  © copyright  ® textregistered
""")  # noqa: RUF001
_TEXT |= {character: f"\\{name}{{}}" for character, name in _COMMANDS.items()}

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

# By combining character: the accent of text, and that of mathematics. They are those of LaTeX's default fonts.
_ACCENTS = {0x300: "` grave", 0x301: "' acute", 0x302: "^ hat", 0x303: "~ tilde", 0x304: "= bar", 0x305: "= bar"}
_ACCENTS |= {0x306: "u breve", 0x307: ". dot", 0x308: '" ddot', 0x30A: "r mathring", 0x30B: "H", 0x30C: "v check"}
_ACCENTS |= {0x323: "d", 0x326: "textcommabelow", 0x327: "c", 0x331: "b"}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}

_MARKDOWN = re.compile(r"[\\`*\[\]<>|$&~^#@]|(?<![^\W_])_|_(?![^\W_])")  # an underscore within a word is plain


def latex(text: str) -> str:
    """It compiles with pdflatex and no package. What those fonts lack is left to engines that read Unicode."""
    letters: list[str] = []
    for character in unicodedata.normalize("NFC", _one_line(text)):
        if letters and unicodedata.combining(character):
            letters[-1] += character
        else:
            letters.append(character)
    printed = [_printed(letter) for letter in letters]
    if lacking := dict.fromkeys(letter for letter, own in zip(letters, printed, strict=True) if own is None):
        warn(
            DataWarning,
            f"pdflatex has no {' '.join(lacking)}, and will print a stand-in. Compile with xelatex or lualatex and a "
            "font that has them, or give other labels.",
        )
    return "".join(
        rf"\ifdefined\Umathcode {letter}\else {_stand_in(letter)}\fi{{}}" if own is None else own
        for letter, own in zip(letters, printed, strict=True)
    )


def markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", _one_line(text))


def _one_line(text: str) -> str:
    """With plain spaces, and without control characters."""
    spaced = re.sub(r"\s", " ", text)
    return "".join(character for character in spaced if unicodedata.category(character) not in ("Cc", "Cf", "Cs"))


def _printed(letter: str) -> str | None:
    """A character and its accents, if pdflatex can set them."""
    if letter in _MATH:
        return f"${_MATH[letter]}$"
    if letter in _TEXT or letter.isascii():
        return _TEXT.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks:
        return _accented(base, [_ACCENTS.get(ord(mark), "").split() for mark in marks])
    parts = unicodedata.normalize("NFKC", base)  # ligatures, fractions, scripts and other forms of plain characters
    printed = [None] if parts == base else list(map(_printed, parts))
    if None in printed:
        return None
    script = _SCRIPTS.get(unicodedata.decomposition(base).partition(" ")[0])
    return "".join(map(str, printed)) if script is None else f"{script}{{{''.join(map(str, printed))}}}"


def _accented(base: str, accents: list[list[str]]) -> str | None:
    if base in _MATH and len(accents) == 1 and len(accents[0]) == 2:
        return rf"$\{accents[0][1]}{{{_MATH[base]}}}$"
    if not (base.isascii() and base.isalpha() and len(accents) == 1 and accents[0]):
        return None
    return rf"\{accents[0][0]}{{{base}}}"


def _stand_in(letter: str) -> str:
    """The letter without its accents, or else its number in Unicode."""
    base = unicodedata.normalize("NFD", letter)[0]
    return _printed(base) or f"{{[}}U+{ord(letter[0]):04X}{{]}}"
