"""The words on a figure."""


def caption(figure):
    return " ".join(figure.texts[1].get_text().split())


def row_texts(axes, side):
    """The labels to the left of a panel's rows, or the values to their right."""
    return [text for text in axes.texts if text.xy[0] == (side == "right")]


def names(figure):
    texts = figure.legends[0].get_texts() if figure.legends else row_texts(figure.axes[0], "left")
    return [" ".join(text.get_text().split()) for text in texts]
