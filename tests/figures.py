import matplotlib.pyplot as plt


def drawn_range():
    """The least and the greatest x of the data in the open figures, which are then closed."""
    axes = [ax for number in plt.get_fignums() for ax in plt.figure(number).axes if ax.has_data()]
    plt.close("all")
    return min(ax.dataLim.x0 for ax in axes), max(ax.dataLim.x1 for ax in axes)
