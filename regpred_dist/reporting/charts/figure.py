"""Matplotlib figures that need neither pyplot nor a screen."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, INK, GREY = "#0072b2", "#1c2430", "#7b8794"
PALETTE = (BLUE, "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#7a4fa3", "#56b4e9", "#8c6d31")


class Picture(Figure):
    """A figure that a notebook displays by itself."""

    def png(self) -> bytes:
        """Render the figure as PNG bytes."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()

    _repr_png_ = png


def new_picture(title: str, height: float = 4.8) -> tuple[Picture, Axes]:
    """Make a figure with one plain pair of axes. The title may hold a user's text."""
    figure = Picture(figsize=(9, height), dpi=130, layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return figure, axes
