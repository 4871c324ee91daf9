"""Users' names: which are allowed, and when two spellings are the same name."""

import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache

from gpu_sali.errors import SaliError, shown

MAX_NAME = 64
_WORDS = ("and", "or", "not")


@lru_cache(maxsize=2**14)
def canonical(name: str) -> str:
    """The spelling that names are compared in: 'ω', '𝜔' and 'omega' are one name."""
    return "".join(map(_spelled, unicodedata.normalize("NFKC", name)))


def _spelled(letter: str) -> str:
    words = unicodedata.name(letter, "").split()
    if len(words) != 4 or words[0] != "GREEK" or words[2] != "LETTER":
        return letter
    word = words[3].lower().replace("lamda", "lambda")
    return word.capitalize() if words[1] == "CAPITAL" else word


def declare(name: object, what: str) -> str:
    """Check a name that the user introduces, and return it as text."""
    text = name if isinstance(name, str) else getattr(name, "name", None)  # or a SymPy symbol
    if not isinstance(text, str) or not text.isidentifier() or len(text) > MAX_NAME or text.startswith("__"):
        raise SaliError(
            f"{shown(name)} cannot name a {what}. Use up to {MAX_NAME} letters, digits and underscores, "
            "starting with a letter."
        )
    if canonical(text) in ("pi", *_WORDS):
        raise SaliError(f"'{text}' already has a meaning in formulas. Give the {what} another name.")
    return text


def respell(name: object, known: Iterable[str]) -> str:
    """`name` as `known` spells it, or unchanged when it is not among them."""
    text = str(name)
    if isinstance(known, Collection) and text in known:
        return text
    return {canonical(each): each for each in known}.get(canonical(text), text)
