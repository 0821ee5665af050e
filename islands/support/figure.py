"""The figure that results hand out. Import this only to draw, since it loads Matplotlib."""

import io

import matplotlib.figure

DOTS_AN_INCH = 110


class Figure(matplotlib.figure.Figure):
    """A Matplotlib figure that a notebook shows as a picture, even if pyplot has never been used."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__((width, height), DOTS_AN_INCH, layout="constrained")

    def png(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=DOTS_AN_INCH)
        return buffer.getvalue()

    _repr_png_ = png
