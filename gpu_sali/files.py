"""Finding the files that ship with the package, and reading the ones that users write."""

import codecs
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from gpu_sali.errors import SaliError, SaliWarning
from gpu_sali.formulas.names import canonical

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What other code pages, and UTF-8 with a stray byte, look like as Windows-1252.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7f]")


def shipped(folder: str) -> Path:
    """The folder `kernels` or `scans`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    packed = package / "data" / folder
    return packed if packed.is_dir() else package.parent / folder


def read_text(path: Path) -> str:
    """A text file as editors and spreadsheets save it, with plain newlines."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise SaliError(f"There is no file '{path}'. Check the path.") from None
    except OSError as error:
        raise SaliError(f"Cannot read '{path}': {error.strerror}. Give a text file you may read.") from None
    for encoding in _encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252" and _NOT_WESTERN.search(text):
                message = (
                    f"'{path}' is not UTF-8, and is read as Windows-1252. If its text is garbled, "
                    "save it as UTF-8."
                )
                warnings.warn(message, SaliWarning, stacklevel=2)
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise SaliError(f"'{path}' is not a text file. Save it as plain text, in UTF-8.")


def _encodings(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return [encoding]
    if b"\0" in raw[:2]:
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]


def read_toml(path: Path) -> dict[str, Any]:
    """A scan file's tables. A syntax error quotes its line."""
    text = read_text(path).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SaliError(f"'{path}' nests its brackets too deeply. Remove the extra ones.") from None
    except ValueError as error:
        number = str(error).partition("at line ")[2].partition(",")[0]
        line = text.split("\n")[int(number) - 1].strip()[:100] if number.isdigit() else ""
        quoted = f"\n    {line}" if line.isprintable() and line else ""
        raise SaliError(f"'{path}' is not valid TOML: {error}.{quoted}\n{_cure(line)}") from None


def _cure(line: str) -> str:
    unquoted = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)
    for key in re.findall(r"(?:^|[{,])\s*(\w+(?:\[[\w ]*\]|\([\w, ]*\))?)\s*=", unquoted):
        if not re.fullmatch(r"[A-Za-z0-9_]+", key):
            spelled = f", or write {canonical(key)}" * (key.isidentifier() and canonical(key).isascii())
            return f'A bare key may hold only plain letters and digits. Quote it, as "{key}"{spelled}.'
    return (
        "Write each key once, as key = value; a decimal as 0.5; and a formula or a word in straight "
        'quotes, as "1/8".'
    )
