"""Show figures, tables and sentences in a notebook, so that they read well in the book too."""

import io
import re
import sys
from collections.abc import Iterable, Sequence

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

_PNG: dict = {"format": "png", "dpi": 130, "facecolor": "white", "bbox_inches": "tight"}
# Maths, by Pandoc's rule for dollar signs, or one character that Markdown or HTML would act on.
_MARKUP = re.compile(r"((?<![\w\\$])\$(?!\s)[^$\r\n]*[^\s\\$]\$(?![\w$]))|[][\\`*_~$&|\r\n]|<(?! )")


def say(text: str) -> None:
    """Display Markdown: a sentence whose numbers come from the computation.

    Outside a notebook, print it.
    """
    if _in_notebook():
        _display({"text/markdown": text}, {})
    else:
        print(text)


def show(figure: Figure, *, caption: str, alt: str) -> None:
    """Display a figure on white, with alt text and a caption, and close it.

    Outside a notebook, print the caption and leave the figure open for ``pyplot.show``.
    """
    show_with(figure, caption, alt, {}, {})


def show_with(figure: Figure, caption: str, alt: str, data: dict, metadata: dict) -> None:
    """Do as `show` does, with more `data` and `metadata` in the image's output."""
    if _in_notebook():
        png = io.BytesIO()
        figure.savefig(png, metadata={"Software": None}, **_PNG)
        details = {"alt": alt, "width": round(100 * figure.get_figwidth())}
        plt.close(figure)
        _display({"image/png": png.getvalue(), **data}, {"image/png": details, **metadata})
    say(f"**Figure.** {caption}")


def _in_notebook() -> bool:
    """Tell whether a Jupyter kernel is running this code, without needing IPython installed."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _display(data: dict, metadata: dict) -> None:
    sys.modules["IPython"].display.display(data, raw=True, metadata=metadata)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Display a table. Format the numbers first: each cell is shown as it prints.

    Markdown and HTML in a cell stay text. Only ``$maths$`` is typeset, as in a figure's labels.
    """
    shown = _as_typed if _in_notebook() else str
    markdown_table([*map(shown, header)], ([*map(shown, row)] for row in rows))


def _as_typed(cell: object) -> str:
    """Return Markdown that shows a table's cell as it prints."""
    escaped = _MARKUP.sub(lambda found: found[1] or f"&#{ord(found[0])};", str(cell))
    return escaped.replace("|", r"\|")  # those in maths


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Display a table whose cells are Markdown: the book's own, never a reader's text."""
    lines = [header, ["---"] * len(header), *rows]
    say("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))


def small(error: float, floor: float = 1e-10) -> str:
    """Format the size of an error, hiding the digits of rounding noise below `floor`.

    Examples
    --------
    >>> small(3e-14), small(-0.00123)
    ('< 1e-10', '1.2e-03')
    """
    return f"< {floor:.0e}" if abs(error) < floor else f"{abs(error):.1e}"


def count(number: float) -> str:
    """Format a number of samples to three digits; inf, a target that was not met, is "never".

    Examples
    --------
    >>> count(950), count(10_970), count(5_738_442), count(float("inf"))
    ('950', '11k', '5.74M', 'never')
    """
    if number == float("inf"):
        return "never"
    number = float(f"{number:.3g}")
    unit, suffix = (1e6, "M") if number >= 1e6 else (1e3, "k") if number >= 1e3 else (1, "")
    return f"{number / unit:g}{suffix}"
