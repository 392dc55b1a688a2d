"""Matplotlib's font with only the signs that figures need. Each PDF would parse all 6000 of them anew."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fontTools.subset import Options, Subsetter
from fontTools.ttLib import TTFont
from matplotlib import font_manager

FAMILY = "DejaVu Sans"
UNUSED_TABLES = ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]  # its plain table of kerning pairs stays
BLOCKS = ((0x20, 0x100), (0x300, 0x310), (0x391, 0x3F6), (0x2010, 0x2030), (0x2200, 0x2220))  # Latin to maths


@contextmanager
def light_font(users_text: str) -> Iterator[None]:
    """For a process that only draws: matplotlib remembers the font's file after it is gone."""
    subsetter = Subsetter(
        Options(drop_tables=UNUSED_TABLES, legacy_kern=True, glyph_names=True, notdef_outline=True)
    )
    subsetter.populate(unicodes=[code for block in BLOCKS for code in range(*block)], text=users_text)
    with TemporaryDirectory() as folder:
        path = str(Path(folder, "DejaVuSans.ttf"))
        with TTFont(font_manager.findfont(FAMILY), lazy=True, recalcBBoxes=False) as font:
            subsetter.subset(font)
            font.save(path)
        font_manager.fontManager.addfont(path)
        fonts = font_manager.fontManager.ttflist
        fonts.sort(key=lambda entry: entry.fname != path)  # of equal matches, the first is taken
        yield
