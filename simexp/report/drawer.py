"""Figures as parts of a page."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from simexp.errors import describe
from simexp.report.markup import attribute, tag, text
from simexp.report.style import NothingToShow

IMAGE_BUDGET = 4_000_000
_DPI = 130


class Drawer:
    """Draws figures until the page's budget of bytes is spent."""

    def __init__(self) -> None:
        self._left = IMAGE_BUDGET

    def figure(self, make: Callable[[], Figure], *captions: str) -> str:
        try:
            figure = make()
            buffer = io.BytesIO()
            figure.set_dpi(_DPI)
            # savefig would draw it twice, once just for the layout.
            canvas: Any = FigureCanvasAgg(figure)
            canvas.print_png(buffer, metadata={"Software": None})
        except NothingToShow:
            return ""
        except Exception as error:  # one figure must not cost the page
            return tag("p", text(f"A figure could not be drawn: {describe(error)}"), "alert")
        image = base64.b64encode(buffer.getvalue()).decode()
        if len(image) > self._left:
            return tag(
                "p", "A figure is left out to keep this page small; simexp.plots draws it.", "notes"
            )
        self._left -= len(image)
        width, alt = round(100 * figure.get_figwidth()), attribute(" ".join(captions))
        picture = f'<img width={width} alt="{alt}" src="data:image/png;base64,{image}">'
        return tag(
            "figure", picture + tag("figcaption", "<br>".join(map(text, filter(None, captions))))
        )
