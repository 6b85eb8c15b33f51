"""Figures with a slider. Every frame is computed when the site is built, and the page swaps them."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from html import escape

import numpy as np

import frames


@dataclass(frozen=True)
class Slider:
    label: str
    draw: Callable[[float], frames.Frame]
    values: Iterable[float]
    start: int
    alt: str
    caption: str


SLIDERS = {
    "rate": Slider(
        "Learning rate ω",
        frames.rate,
        2 ** np.linspace(-6, 1, 29),
        24,
        "Forty horizontal credible intervals, with a vertical line at the truth.",
        "The 95% intervals from forty experiments. Heavy intervals miss the truth.",
    ),
    "tilt": Slider(
        "Standard deviation of the tilt",
        frames.tilt,
        np.linspace(0, 2.4, 13),
        7,
        "Fifteen parabolas of one shape, tilted by different amounts, with a dot at each minimum.",
        "Each faint bowl is one sample's loss, and each dot is that sample's estimate.",
    ),
    "stretch": Slider(
        "Stretch (%)",
        frames.stretch,
        range(0, 101, 10),
        0,
        "A cloud of points and two ellipses, of which one becomes a circle as the axes stretch.",
        "Stretching the axes makes the posterior round. The cloud of estimates stays long.",
    ),
    "quiet": Slider(
        "Variance of the second coordinate",
        frames.quiet,
        [1, 0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01],
        6,
        "A flat shaded ellipse with two circles, of which FI's shrinks as the ellipse flattens.",
        "The shaded ellipse holds 95% of the errors. The first coordinate keeps a variance of 1.",
    ),
    "shape": Slider(
        "Variance of the second coordinate",
        frames.shape,
        [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 35, 50],
        7,
        "A shaded ellipse with three circles about the same centre, one for each method.",
        "The ellipse holds 95% of the estimation errors, and each circle is a method's 95% region. "
        "The first coordinate has variance 1, and the view zooms out as the second grows.",
    ),
    "outlier": Slider(
        "Error in the marked row",
        frames.outlier,
        [0, 1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25],
        9,
        "Fifteen points with two fitted lines. One point rises, and only one line follows it.",
        "One response moves. The least-squares line follows it without end, and Huber's soon stops.",
    ),
    "tail": Slider(
        "Largest of six eigenvalues",
        frames.tail,
        np.linspace(1, 5.5, 10),
        5,
        "Two falling curves. That of Q lies above that of chi-squared beyond the vertical line.",
        "The eigenvalues always average 1. The faint lines mark the region's edge, and a 5% chance of missing.",
    ),
    "leverage": Slider(
        "Position of the marked row",
        frames.leverage,
        [0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20],
        6,
        "A cluster of points, one distant point, and a fitted line that tilts to meet it.",
        "The further out a row lies, the more the line bends to meet it, and the better it hides its error.",
    ),
}


def html(name: str) -> str:
    """The figure with its starting frame drawn in, which is what print and no-script readers get."""
    slider = SLIDERS[name]
    label, start, alt, caption = slider.label, slider.start, slider.alt, slider.caption
    keys = ["value", "drawing", "reading"]
    shown = [
        dict(zip(keys, [f"{value:.3g}", *slider.draw(value)], strict=True))
        for value in slider.values
    ]
    first = shown[start]
    data = json.dumps(shown).replace("<", "\\u003c")
    return (
        f'<figure class="slider" id="slider-{name}">'
        f'<svg viewBox="0 0 400 340" role="img" aria-label="{escape(alt)}">{first["drawing"]}</svg>'
        f"<label hidden>{label}: <b>{first['value']}</b>"
        f'<input type="range" min="0" max="{len(shown) - 1}" value="{start}" aria-label="{label}"></label>'
        f'<p class="reading" aria-live="polite">{first["reading"]}</p>'
        f"<figcaption><p>{caption}</p></figcaption>"
        f'<script type="application/json">{data}</script></figure>'
    )
