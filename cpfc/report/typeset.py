"""Formulas of the language as LaTeX and as MathML. Whatever is not a known symbol stays text."""

from __future__ import annotations

import re
import unicodedata
from html import escape

from cpfc.language.operators import OPERATORS

_TOKEN = re.compile(
    r"(?P<number>\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)|(?P<name>[^\W\d][\w\u0300-\u036f]*)(?P<index>\[[-\d,]+\])?"
    r"|(?P<symbol><->|->|//|<=|>=|==|!=|\S)"
)
_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_GREEK = {
    name: unicodedata.lookup(f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('mbd', 'md')}")
    for name in f"{_SMALL} omega {_CAPITAL}".split()
}
_GREEK_NAMES = {letter: name for name, letter in _GREEK.items()}
# Each operator, in the language, with its sign and its LaTeX.
_OPERATORS = {
    **{"<=": ("≤", r"\le"), ">=": ("≥", r"\ge"), "!=": ("≠", r"\ne"), "==": ("=", "="), "-": ("−", "-")},
    **{"->": ("⇒", r"\Rightarrow"), "<->": ("⇔", r"\Leftrightarrow"), "*": ("·", r"\cdot"), "inf": ("∞", r"\infty")},
    **{"and": ("∧", r"\land"), "or": ("∨", r"\lor"), "not": ("¬", r"\lnot"), "in": ("∈", r"\in")},
    **{"≡": ("≡", r"\equiv")},
    **{sign: (sign, sign) for sign in "<>=+/(),[]"},
}
_OPERATORS |= {sign: (sign, latex) for sign, latex in list(_OPERATORS.values())}
_OPERATORS |= {
    "→": _OPERATORS["->"],
    "↔": _OPERATORS["<->"],
    "×": _OPERATORS["*"],
    "÷": _OPERATORS["/"],
    "–": _OPERATORS["-"],
}
_WORDS = ("if", "then", "elif", "else", "otherwise", "true", "false", "real", "integer", "binary")
_FUNCTIONS = tuple(OPERATORS)


def _tokens(text: str) -> list[re.Match[str]]:
    """A number's product with a name or a bracket needs no sign."""
    found = list(_TOKEN.finditer(text))
    return [
        token
        for before, token, after in zip([None, *found], found, [*found[1:], None], strict=False)
        if not (
            token[0] == "*"
            and before
            and before["number"]
            and after
            and (after["name"] or after[0] == "(")
            and not re.search(r"/\s*$", text[: before.start()])
        )
    ]


def _parts(token: re.Match[str]) -> tuple[str, str]:
    """A name's stem and its subscript: the digits at its end, and its index."""
    stem = token["name"].rstrip("0123456789")
    stem = token["name"] if stem.endswith("_") else stem
    return _GREEK.get(stem, stem), ",".join(filter(None, [token["name"][len(stem) :], (token["index"] or "")[1:-1]]))


def latex_text(text: str) -> str:
    """For text mode, in ASCII that any engine reads."""

    def safe(character: str) -> str:
        if character in _GREEK_NAMES:
            return rf"\ensuremath{{\{_GREEK_NAMES[character]}}}"
        if character.isascii() and (character.isalnum() or character in " .,:;()'/+-=*?!@"):
            return character
        if character.isascii() and character.isprintable():
            return rf"\texttt{{\char{ord(character)}}}" if character != "_" else r"\_"
        plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
        return plain if plain.isalnum() else f"U+{ord(character):04X}"

    return "".join(map(safe, text))


def latex(text: str) -> str:
    words = []
    for token in _tokens(text):
        if token[0] in _OPERATORS:
            words.append(_OPERATORS[token[0]][1])
        elif token["number"]:
            mantissa, _, exponent = token[0].lower().partition("e")
            words.append(latex_text(mantissa) + (rf" \cdot 10^{{{int(exponent)}}}" if exponent else ""))
        elif token[0] in _FUNCTIONS and text[token.end() :].lstrip().startswith("("):
            words.append(rf"\operatorname{{{latex_text(token[0])}}}")
        elif token[0] in _WORDS or token["symbol"]:
            words.append(rf"\text{{ {latex_text(token[0])} }}")
        else:
            stem, below = _parts(token)
            simple = stem.isascii() and len(stem) == 1 and stem != "_"
            name = (
                stem
                if simple
                else rf"\{_GREEK_NAMES[stem]}"
                if stem in _GREEK_NAMES
                else rf"\textit{{{latex_text(stem)}}}"
            )
            words.append(name + f"_{{{below}}}" * bool(below))
    return re.sub(r"(\d) (?=\\textit|[a-zA-Z(])", r"\1\\,", " ".join(words))


def mathml(text: str) -> str:
    parts, found = [], _tokens(text)
    for before, token in zip([None, *found], found, strict=False):
        if token[0] in _OPERATORS:
            unary = token[0] in "-−" and (before is None or (before[0] in _OPERATORS and before[0] not in ")]"))
            style = ' form="prefix"' if unary else ' stretchy="false"' if token[0] in "()[]" else ""
            style = ' lspace="0" rspace="0"' if token[0] == "/" else style
            parts.append(f"<mo{style}>{escape(_OPERATORS[token[0]][0])}</mo>")
        elif token["number"]:
            parts.append(f"<mn>{escape(token[0])}</mn>")
        elif token[0] in _WORDS or token["symbol"]:
            parts.append(f"<mtext>&nbsp;{escape(token[0])}&nbsp;</mtext>")
        else:
            stem, below = _parts(token)
            style = "function" if token[0] in _FUNCTIONS else "name"
            name = f'<mi mathvariant="normal" class="{style}">{escape(stem)}</mi>'
            parts += ['<mspace width="0.17em"></mspace>'] if before and before["number"] else []
            parts.append(f"<msub>{name}<mn>{escape(below)}</mn></msub>" if below else name)
    return f"<math>{''.join(parts)}</math>"
