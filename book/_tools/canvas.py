"""Small SVG plots, drawn in the data's own coordinates. The page's style sheet colours them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbcal import plots

_DASHES = {"ws2": "10 3", "fi": "9 3 2 3", "cm": "4 2"}


def method_look(method: str) -> str:
    """A method's colour and line, as in the book's other figures."""
    return f'class="method" stroke="{plots.style(method)["color"]}" stroke-dasharray="{_DASHES[method]}"'


class Canvas:
    """The area inside the axes is 340 by 260, in a drawing of 400 by 340."""

    def __init__(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        self.x, self.y = x, y
        self.inside: list[str] = []
        self.outside: list[str] = []
        self.entries = 0

    def _place(self, x: Any, y: Any) -> np.ndarray:
        across = 50 + 340 * (np.asarray(x) - self.x[0]) / (self.x[1] - self.x[0])
        down = 295 - 260 * (np.asarray(y) - self.y[0]) / (self.y[1] - self.y[0])
        return np.column_stack(np.broadcast_arrays(across, down)).clip(-2000, 2000)

    def _text(self, x: float, y: float, words: str, anchor: str = "middle") -> None:
        self.outside.append(f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{words}</text>')

    def line(self, x: Any, y: Any, look: str = 'class="ink"', label: str = "") -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in self._place(x, y))
        self.inside.append(f'<polyline points="{points}" {look}/>')
        if label:
            left, self.entries = 20 + 128 * self.entries, self.entries + 1
            self.outside.append(f'<polyline points="{left},14 {left + 22},14" {look}/>')
            self._text(left + 27, 19, label, "start")

    def dots(self, x: Any, y: Any, kind: str = "dot", radius: float = 3) -> None:
        for a, b in self._place(x, y):
            self.inside.append(f'<circle cx="{a:.0f}" cy="{b:.0f}" r="{radius}" class="{kind}"/>')

    def ellipse(self, cov: Any, look: str, label: str = "") -> None:
        """The 95% region of a normal about the origin."""
        angles = np.linspace(0, 2 * np.pi, 73)
        x, y = (
            np.sqrt(-2 * np.log(0.05)) * np.linalg.cholesky(cov) @ [np.cos(angles), np.sin(angles)]
        )
        self.line(x, y, look, label)

    def finish(
        self, xlabel: str, ylabel: str, xticks: Sequence[float] = (), yticks: Sequence[float] = ()
    ) -> str:
        for tick in xticks:
            self._text(self._place(tick, 0)[0, 0], 313, f"{tick:g}")
        for tick in yticks:
            self._text(45, self._place(0, tick)[0, 1] + 4, f"{tick:g}", "end")
        self._text(220, 334, xlabel)
        return (
            f'<svg x="50" y="35" width="340" height="260" viewBox="50 35 340 260">{"".join(self.inside)}</svg>'
            f'<polyline points="50,35 50,295 390,295" class="axis"/>{"".join(self.outside)}'
            f'<text transform="translate(13 165) rotate(-90)" text-anchor="middle">{ylabel}</text>'
        )
