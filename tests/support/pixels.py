"""Reading a chart back."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import gpu_sali


def drawn(result, **keys):
    return gpu_sali.plot(result, Figure((6, 6), dpi=100).subplots(), **keys)


def colour_at(ax):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())

    def at(x, y):
        column, row = ax.transData.transform((float(x), float(y)))
        return tuple(pixels[len(pixels) - 1 - int(row), int(column), :3].tolist())

    return at


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
