"""Escapes any text as LaTeX that compiles, with no package for fonts or encodings."""

import unicodedata

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_COMMANDS = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': r'\texttt{"}',
    "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$",
    **{character: "\\" + character for character in "&%$#_{}"},
    **{
        letter: f"$\\{name.title() if letter.isupper() else name}$"
        for letter in _GREEK
        for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
    },
}  # fmt: skip
_KNOWN = "ßæÆœŒøØłŁ–—‘’“”…°±×µ·"
_OGONEK = "\u0328"  # an accent that LaTeX's default encoding lacks
_FIRST_UNKNOWN_LETTER = "\u0180"  # the end of the Latin letters that pdfTeX knows


def as_latex(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if not character.isprintable():
        return " "
    parts = unicodedata.normalize("NFD", character)
    if character in _KNOWN or (parts[0].isascii() and _OGONEK not in parts and character < _FIRST_UNKNOWN_LETTER):
        return character
    # XeTeX and LuaTeX take any character, and pdfTeX would stop at this one.
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"
