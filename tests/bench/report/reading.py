"""The words on a figure."""


def caption(figure):
    return " ".join(figure.texts[1].get_text().split())


def names(figure):
    texts = figure.legends[0].get_texts() if figure.legends else figure.axes[0].get_yticklabels()
    return [" ".join(text.get_text().split()) for text in texts]
