"""Names in pictures: in a font that has their letters, and never cut without a sign."""

import sys
from collections.abc import Mapping
from contextlib import suppress

from matplotlib import font_manager

from meshtune_controller.topology.wording import some_of

_USUAL = "DejaVu Sans"
_LONGEST = 24


def shortened(name: str, longest: int = _LONGEST) -> str:
    """Long names often differ only at their end."""
    end = longest // 3
    return name if len(name) <= longest else f"{name[: longest - end - 1]}…{name[-end:]}"


class Fonts:
    """This machine's fonts that a text needs. Matplotlib takes each letter from the first."""

    def __init__(self, text: str) -> None:
        self.families = [_USUAL]
        usual = font_manager.get_font(font_manager.findfont(_USUAL))
        self._missing = set(map(ord, text)).difference(usual.get_charmap())
        # Matplotlib's own list would lack a font that was installed since its first run.
        for file in sorted(font_manager.findSystemFonts()) if self._missing else ():
            with suppress(OSError, RuntimeError):
                font = font_manager.get_font(file)
                if font.scalable and (found := self._missing.intersection(font.get_charmap())):
                    font_manager.fontManager.addfont(file)
                    self.families.append(font.family_name)
                    self._missing -= found

    def legible(self, text: str) -> str:
        return text.translate(dict.fromkeys(self._missing, "?"))

    def labels(self, names: Mapping[str, str]) -> dict[str, str]:
        """A name that no font can write becomes a number, and a note says which is which."""
        unwritten = [key for key, name in names.items() if self.legible(name) != name]
        numbers = {key: f"[{number}]" for number, key in enumerate(unwritten, 1)}
        if numbers:
            key = some_of((f"{numbers[key]} {names[key]}" for key in numbers), len(numbers))
            print(
                f"note: no font here can write these names, so the picture has numbers: {key}. "
                "Draw an .svg, or install a font such as fonts-noto-cjk",
                file=sys.stderr,
            )
        return {**names, **numbers}
