"""Users' text in a picture. It stays text, whatever its signs, its length or its script."""

import textwrap
import unicodedata
from typing import Any

# The letters that fit beside a panel.
LINE, MOST_LINES = 28, 3


def text_of(value: Any) -> str:
    """A name or a value on one line, without the control characters that an SVG file cannot hold."""
    text = " ".join(str(getattr(value, "__name__", value)).split())
    return "".join(
        "\ufffd" if unicodedata.category(each) in ("Cc", "Cs") or each in "\ufffe\uffff" else each for each in text
    )


def width_of(text: str) -> int:
    """The width in Latin letters. A Chinese, Japanese or Korean character takes two."""
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in text)


def letters_in(room: int, text: str) -> int:
    """How many of this text's characters are about as wide as ``room`` Latin letters."""
    return room * len(text) // width_of(text) if text else room


def escaped(text: str) -> str:
    """Escapes dollar signs, since two of them would start a formula."""
    return text.replace("$", r"\$")


def label_of(value: Any) -> str:
    """A name for an axis. What does not fit on a few lines is cut off."""
    lines = textwrap.wrap(text := text_of(value), letters_in(LINE, text))
    return escaped("\n".join(lines[:MOST_LINES]) + "…" * (len(lines) > MOST_LINES))


def add_fallback_fonts(figure: Any) -> None:
    """Gives each text the installed fonts that have the characters which its own font lacks."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    def lacking(path: str, characters: set[str]) -> set[str]:
        font = font_manager.get_font(path)
        return {each for each in characters if not font.get_char_index(ord(each))}

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    characters = {each for text in texts for each in text.get_text() if not each.isascii()}
    missing, families = lacking(font_manager.findfont(font_manager.FontProperties()), characters), []
    for font in font_manager.fontManager.ttflist if missing else ():
        # Last Resort has a box for every character.
        if font.style == "normal" and font.weight in (400, 500) and not font.name.startswith("Last Resort"):
            try:
                left = lacking(font.fname, missing)
            except (OSError, RuntimeError):  # matplotlib's list is a cache, and may name a font that is gone
                continue
            families += [font.name] * (left != missing)
            if not (missing := left):
                break
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
