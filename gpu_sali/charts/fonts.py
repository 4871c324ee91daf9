"""Users' text in any script: it gets a font that has its letters, or else one warning."""

import warnings
from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

from gpu_sali.errors import SaliWarning


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def fit_fonts(holder: Artist, given: Iterable[str]) -> None:
    """Mend the texts in `holder`, if the user's texts `given` have letters that the usual font lacks."""
    usual = font_manager.findfont(font_manager.FontProperties())
    missing = {ord(each) for text in given for each in text if ord(each) > 255}
    if not missing or not (missing := missing - _letters(usual)):
        return
    families = []
    for font in font_manager.fontManager.ttflist:
        if missing and "Last" not in font.name and missing & _letters(font.fname):  # not the font of boxes
            families.append(font.name)
            missing -= _letters(font.fname)
    lost = ""
    for text in holder.findobj(Text):
        lost += "".join(each for each in text.get_text() if ord(each) in missing)
        text.set_fontfamily([*text.get_fontfamily(), *families])
        text.set_text(text.get_text().translate(dict.fromkeys(missing, "□")))
    if lost:
        message = (
            f"No installed font has '{lost[:12]}', so the picture shows boxes. "
            "Install one, such as Noto Sans."
        )
        warnings.warn(message, SaliWarning, stacklevel=2)
