"""Matplotlib's font without its layout tables, which each PDF would parse anew for a third of its time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fontTools.ttLib import TTFont
from matplotlib import font_manager

FAMILY = "DejaVu Sans"
LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH")  # its plain table of kerning pairs stays


@contextmanager
def light_font() -> Iterator[None]:
    """For a process that only draws: matplotlib remembers the font's file after it is gone."""
    with TemporaryDirectory() as folder:
        path = str(Path(folder, "DejaVuSans.ttf"))
        with TTFont(font_manager.findfont(FAMILY), lazy=True) as font:
            for table in set(LAYOUT_TABLES) & set(font.keys()):
                del font[table]
            font.save(path)
        font_manager.fontManager.addfont(path)
        fonts = font_manager.fontManager.ttflist
        fonts.sort(key=lambda entry: entry.fname != path)  # of equal matches, the first is taken
        yield
