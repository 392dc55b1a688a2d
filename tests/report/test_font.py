import subprocess
import sys

import numpy as np
from PIL import Image

DRAW = """
from matplotlib.figure import Figure
from mrbcdi.report.font import light_font
from mrbcdi.report.style import save_figure

def make():
    figure = Figure((5, 1))
    figure.text(0.1, 0.4, r"1.5 µm, образец… cm³ $-10^{-4} \\partial \\epsilon \\sigma \\omega \\bar{1}$")
    return figure

save_figure(make, "usual.png", 100)
with light_font("образец"):
    save_figure(make, "light.png", 100)
"""


def test_the_light_font_draws_the_same_text_and_stays_text_in_the_pdf(tmp_path):
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", DRAW], cwd=tmp_path, check=True)
    usual, light = (
        np.array(Image.open(tmp_path / f"{name}.png").convert("L")) for name in ("usual", "light")
    )
    assert usual.min() < 50 and np.abs(usual / 255 - light / 255).mean() < 0.005
    assert b"/FontFile2" in (tmp_path / "light.pdf").read_bytes()
