"""The drawings that show no data. Points in space are projected by the rows of a view: right, up, near."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from scipy.spatial.transform import Rotation

from ..lattice import mutual_orthogonality
from ..report.style import HALO

BEAM, FRAME, MOTOR = "#d9730d", "#1f5fa8", "#237a4b"
X, Y, Z = np.eye(3)


def geometry_figure() -> Figure:
    """The diffractometer of 34-ID-C in one Bragg condition, with the lab's and the detector's frame."""
    figure = Figure((8, 6))
    pen = _Pen(figure.subplots(), Rotation.from_euler("yx", [118, 24], degrees=True).as_matrix())
    delta, gamma = np.radians([38, 24])
    k1, k2, k3 = Rotation.from_euler("YX", [delta, -gamma]).as_matrix().T
    level, detector = np.array([np.sin(delta), 0, np.cos(delta)]), 4.6 * k3

    pen.face(0.9 * _circle(Z, X) - 0.18 * Y, "0.88")
    pen.line([0 * Z, 3.6 * Z], "0.5", ":")
    pen.line([0 * Z, level * (detector @ level), detector], "0.5", ":")
    pen.face([detector + 0.6 * (a * k1 + b * k2) for a, b in ((1, 1), (1, -1), (-1, -1), (-1, 1))], "#dbe7f5")
    pen.arrow(-3.4 * Z, -0.2 * Z, "", BEAM, 2.5)
    pen.arrow(0 * Z, detector, "", BEAM, 2.5)
    pen.text(-2.4 * Z + 0.38 * Y, "incident beam", BEAM)
    pen.text(detector - 1.0 * k2 - 0.6 * k1, "detector", FRAME)
    pen.arrow(0 * Z, 2.6 * (k3 - Z), "G", "black")
    pen.face(0.17 * _circle(pen.view[0], pen.view[1], 7), "#c9a227")
    for number, (lab, own) in enumerate(zip((X, Y, Z), (k1, k2, k3), strict=True), 1):
        corner = -3.2 * Z + 1.3 * Y
        pen.arrow(corner, corner + 0.9 * lab, rf"$\hat{{s}}_{number}$", "black")
        pen.arrow(detector, detector + 1.1 * own, rf"$\hat{{k}}_{number}$", FRAME)

    pen.arc(0 * Z, 2.4 * Z, X, delta, r"$\delta$")
    pen.arc(0 * Z, 2.9 * level, Y, gamma, r"$\gamma$")
    pen.line([-1.5 * Y, -0.5 * Y], MOTOR, "-.")
    pen.arc(-1.15 * Y, 0.5 * Z, X, 5.2, r"$\theta$")
    pen.line([-2.2 * X, 0 * X], MOTOR, "-.")
    pen.arc(-1.8 * X, 0.4 * Y, Z, 5.2, r"$\phi$")
    return figure


def activation_figure() -> Figure:
    figure = Figure((4.6, 3.3), layout="constrained")
    axes, alpha = figure.subplots(), np.linspace(-5, 5, 501)
    for width in (0.25, 0.5, 1, 2, 4):
        bold = 2.4 if width == 1 else 1.1
        axes.plot(alpha, (1 + np.tanh(alpha / width)) / 2, linewidth=bold, label=rf"$\alpha_0$ = {width}")
    axes.set(xlabel=r"$\alpha$", ylabel=r"density A = (1 + tanh($\alpha / \alpha_0$)) / 2")
    axes.legend()
    return figure


def orthogonality_figure() -> Figure:
    figure = Figure((4.6, 4.2))
    pen = _Pen(figure.subplots(), Rotation.from_euler("zx", [-40, -68], degrees=True).as_matrix())
    phi, theta = np.radians([70, 28])
    v1, v2 = 1.1 * X, 1.2 * np.array([np.cos(phi), np.sin(phi), 0])
    leaning = np.array([0.75, 0.66, 0]) / np.hypot(0.75, 0.66)
    v3 = 1.1 * (np.cos(theta) * Z + np.sin(theta) * leaning)
    pen.face([0 * X, v1, v1 + v2, v2], "#e8edf4")
    pen.arrow(0 * X, 1.15 * Z, r"$v_1 \times v_2$", "0.45")
    pen.line([v3, v3 * Z], "0.5", ":")
    for number, vector in enumerate((v1, v2, v3), 1):
        pen.arrow(0 * X, vector, f"$v_{number}$", FRAME, 2)
    pen.arc(0 * X, 0.45 * X, Y, phi, r"$\phi_{12}$")
    pen.arc(0 * X, 0.55 * Z, leaning, theta, r"$\theta_3$")
    value = mutual_orthogonality(np.column_stack([v1, v2, v3]))
    pen.axes.set_title(rf"mutual orthogonality = sin $\phi_{{12}}$ cos $\theta_3$, here {value:.2f}", pad=22)
    return figure


def draw_pillar(axes: Axes, view: np.ndarray) -> None:
    """The etched SiC particle in its crystal frame: a D-shaped frustum along c, with its flat across a."""
    pen = _Pen(axes, view)
    around = np.linspace(np.pi / 3, 5 * np.pi / 3, 60)
    rim = np.column_stack([np.cos(around), np.sin(around), 0 * around])
    bottom, top = 1.1 * rim - 0.9 * Z, 0.9 * rim + 0.9 * Z
    walls = [np.array([bottom[i - 1], bottom[i], top[i], top[i - 1]]) for i in range(len(rim))]
    for corners in (*walls, top, bottom[::-1]):
        normal = view @ np.cross(corners[1] - corners[0], corners[2] - corners[1])
        if normal[2] > 0:
            shade = str(0.72 + 0.2 * normal @ (-0.45, 0.55, 0.7) / np.linalg.norm(normal))
            pen.face(corners, shade, edge=shade)
    pen.arrow(0.9 * Z, 1.6 * Z, "[0001]", "black")
    pen.arrow(0.5 * X, 1.6 * X, "", "black")
    pen.text(1.5 * X - 0.35 * Z, r"$\langle 11\overline{2}0 \rangle$", "black")
    axes.set(xlim=(-1.9, 1.9), ylim=(-1.7, 2.1), title="as designed")


def _circle(first: np.ndarray, second: np.ndarray, points: int = 60, span: float = 2 * np.pi) -> np.ndarray:
    angles = np.linspace(0, span, points)[:, None]
    return np.cos(angles) * first + np.sin(angles) * second


class _Pen:
    """Draws in the order of the calls, with no hiding."""

    def __init__(self, axes: Axes, view: np.ndarray) -> None:
        self.axes, self.view = axes, view
        axes.set_aspect("equal")
        axes.set_axis_off()

    def flat(self, points: Any) -> np.ndarray:
        return np.asarray(points) @ self.view[:2].T

    def line(self, points: Any, colour: str, style: str = "-") -> None:
        self.axes.plot(*self.flat(points).T, style, color=colour, linewidth=1.1)

    def face(self, corners: Any, colour: str, edge: str = "0.4") -> None:
        self.axes.add_patch(Polygon(self.flat(corners), facecolor=colour, edgecolor=edge, linewidth=0.6))

    def text(self, point: np.ndarray, label: str, colour: str, offset: Any = (0, 0)) -> None:
        look: dict[str, Any] = {"ha": "center", "va": "center", "size": 12, "path_effects": HALO}
        self.axes.annotate(
            label, tuple(self.flat(point)), offset, textcoords="offset points", color=colour, **look
        )

    def arrow(self, start: np.ndarray, end: np.ndarray, label: str, colour: str, width: float = 1.3) -> None:
        tail, tip = self.flat([start, end])
        self.axes.update_datalim([tail, tip])
        look = {"arrowstyle": "-|>", "color": colour, "linewidth": width, "shrinkA": 0, "shrinkB": 0}
        self.axes.annotate("", tuple(tip), tuple(tail), arrowprops=look, annotation_clip=False)
        self.text(end, label, colour, tuple(11 * (tip - tail) / np.linalg.norm(tip - tail)))

    def arc(
        self, centre: np.ndarray, start: np.ndarray, toward: np.ndarray, angle: float, label: str
    ) -> None:
        """From `centre + start`, turning towards the unit vector `toward`."""
        points = centre + _circle(start, toward * np.linalg.norm(start), 41, angle)
        self.line(points, MOTOR)
        self.arrow(points[-3], points[-1], "", MOTOR, 1)
        outward = self.flat(points[20] - centre)
        self.text(points[20], label, MOTOR, tuple(13 * outward / np.linalg.norm(outward)))
