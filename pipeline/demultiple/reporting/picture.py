"""Our kind of figure. Importing matplotlib is slow, so this is imported only once one is drawn."""

import io

from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy


class Picture(Figure):
    """Shows itself in a notebook, with no need of pyplot."""

    def fix_labels(self, left: float, below: float) -> None:
        """Put the labels of all axes so many inches from them."""
        for axes in self.axes:
            axes.yaxis.set_label_coords(0, 0.5, offset_copy(axes.transAxes, self, -left, 0))
            axes.xaxis.set_label_coords(0.5, 0, offset_copy(axes.transAxes, self, 0, -below))

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()
