"""The settings under which the command draws."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.font_manager import fontManager

# Tried, where installed, for the characters of a name that matplotlib's own font lacks.
FALLBACKS = ("Noto Sans CJK JP", "Hiragino Sans", "PingFang SC", "Yu Gothic", "Microsoft YaHei", "Arial Unicode MS")


@contextmanager
def own_settings() -> Iterator[None]:
    """The same look whatever the user's matplotlibrc says, and in particular no TeX."""
    installed = {font.name for font in fontManager.ttflist}
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        fonts = ["DejaVu Sans", *(name for name in FALLBACKS if name in installed), "sans-serif"]
        matplotlib.rcParams.update({"font.family": fonts, "svg.fonttype": "none", "svg.hashsalt": "mckendrick"})
        yield
