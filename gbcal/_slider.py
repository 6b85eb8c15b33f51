"""A figure with a slider: frames drawn in advance, and a few lines of HTML that swap them."""

import base64
import io
import json
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from html import escape
from itertools import islice
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from gbcal._base import CalibrationError, listing, packaged

MAX_FRAMES = 200
_WIDTH = 760  # of a frame, in pixels
_COLORS = 64  # enough for smooth lines, at a quarter of the size of full colour
_MARKUP = packaged("slider")


@dataclass(frozen=True, repr=False)
class Slider:
    _frames: list[dict[str, str]]  # each has a value, a reading and an image
    _label: str
    _start: int

    def __repr__(self) -> str:
        first = self._frames[self._start]
        return f"{self._label}: {first['value']}. {first['reading']}".strip()

    def _repr_png_(self) -> bytes:
        return base64.b64decode(self._frames[self._start]["image"].partition(",")[2])

    def _repr_html_(self) -> str:
        first = self._frames[self._start]
        frames = [frame | {"image": ""} if frame is first else frame for frame in self._frames]
        texts = {
            **_MARKUP,
            **first,
            "frames": json.dumps(frames, ensure_ascii=False),
            "alt": f"A figure that changes with a slider: {self._label}",
            "label": self._label,
        }
        safe = {name: escape(text) for name, text in texts.items()}
        return _MARKUP["html"].format(**safe, start=self._start, last=len(frames) - 1)


def _frame(draw: Callable[[Any], Any], value: Any) -> dict[str, str]:
    before = set(plt.get_fignums())
    try:
        plt.figure()  # for a function that draws without making a figure of its own
        result = draw(value)
        figure = result if isinstance(result, Figure) else plt.gcf()
        if not figure.axes:
            raise CalibrationError(
                f"draw({value!r}) drew nothing. It must draw with matplotlib, and not call plt.show()."
            )
        pixels, dpi = io.BytesIO(), _WIDTH / figure.get_figwidth()
        figure.savefig(pixels, format="tiff", dpi=dpi, facecolor="white")
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    png = io.BytesIO()
    colors = Image.open(pixels).convert("RGB").quantize(_COLORS, Image.Quantize.MAXCOVERAGE)
    colors.save(png, "png")
    fractional = isinstance(value, numbers.Real) and value % 1
    shown = f"{float(f'{value:.3g}'):g}" if fractional else str(value).removesuffix(".0")
    reading = result if isinstance(result, str) else ""
    image = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return {"value": shown, "reading": reading, "image": image}


def slider(
    draw: Callable[[Any], Any], values: Iterable[Any], label: str, *, start: Any = None
) -> Slider:
    """A figure with a slider. End a notebook's cell with this call, or pass it to ``display``.

    Every frame is drawn at once, so the slider works with no kernel and no network, and from the
    keyboard. Where it cannot run, as on paper or in an untrusted notebook, it is a plain picture.

    Parameters
    ----------
    draw
        Takes one value and draws with matplotlib. If it returns a sentence, that is shown below
        the figure. Fix the axes' limits, so that only the data move.
    values
        The slider's positions, in order: numbers or words, 200 at most. Each costs about 15 kB.
    label
        What the values are.
    start
        The value to show first, or a number near it. The default is the first.

    Examples
    --------
    >>> def draw(power):
    ...     x = np.linspace(0, 1)
    ...     plt.plot(x, x**power)
    ...     return f"The area is {1 / (power + 1):.2f}."
    >>> slider(draw, [1, 2, 3], "Power", start=3)
    Power: 3. The area is 0.25.
    """
    if not callable(draw):
        raise CalibrationError("draw must be a function that takes one value and draws a figure.")
    values = list(islice(values, MAX_FRAMES + 1)) if np.iterable(values) else []
    if not 1 <= len(values) <= MAX_FRAMES:
        raise CalibrationError(f"values must be a list of positions. The limit is {MAX_FRAMES}.")
    if start is None or start in values:
        first = 0 if start is None else values.index(start)
    elif all(isinstance(value, numbers.Real) for value in [start, *values]):
        first = int(np.abs(np.subtract(values, start)).argmin())
    else:
        raise CalibrationError(f"start is {start!r}, which is not among {listing(values)}.")
    return Slider([_frame(draw, value) for value in values], str(label), first)
