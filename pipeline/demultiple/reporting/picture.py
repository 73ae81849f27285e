"""Our kind of figure. Importing matplotlib is slow, so this is imported only once one is drawn."""

import io

from matplotlib.figure import Figure


class Picture(Figure):
    """Shows itself in a notebook, with no need of pyplot."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()
