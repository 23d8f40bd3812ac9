"""A Sphinx extension that works around faults and gaps in others."""

import re

from docutils import nodes
from sphinx.application import Sphinx


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("doctree-read", _forget_automatic_labels)
    app.connect("doctree-read", _label_equations)
    app.connect("html-page-context", _drop_thebe)


def _forget_automatic_labels(app: Sphinx, doctree: nodes.document) -> None:
    """Let several pages have theorem boxes without labels.

    sphinx-proof names such a box after its position on the page, and then warns when another page
    has a box in the same position. Nothing links to these names.
    """
    boxes = getattr(app.env, "proof_list", {})
    for label, box in list(boxes.items()):
        if box["nonumber"] and re.fullmatch(rf"{box['realtype']}-\d+", label):
            del boxes[label]


def _label_equations(app: Sphinx, doctree: nodes.document) -> None:
    r"""Make ``#eq-5`` lead to the equation with ``\tag{5}``. A MyST label shows in JupyterLab."""
    for equation in doctree.findall(nodes.math_block):
        if tag := re.search(r"\\tag\{(\d+)\}", equation.astext()):
            equation["ids"].append(name := f"eq-{tag[1]}")
            app.env.domains["std"].note_hyperlink_target(name, app.env.docname, name, name)
            # A link that names the page looks only among its headings.
            app.env.metadata[app.env.docname]["myst_slugs"][name] = (equation.line, name, name)


def _drop_thebe(app: Sphinx, page: str, template: str, context: dict, doctree: object) -> None:
    """Remove Thebe, which the book does not use. Jupyter Book adds it twice, a script error."""
    scripts = context["script_files"]
    scripts[:] = [js for js in scripts if "thebe" not in f"{js.filename} {js.attributes}"]
