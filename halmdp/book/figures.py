"""A Sphinx extension that gives each notebook figure its alt text and, if it moves, its numbers.

Both are stored in the metadata of its output, from which MyST-NB reads only a width and a height.
`halmdp.plotting.moving` stores the numbers, and ``book/_static/moving.js`` draws them.
"""

import base64
import hashlib
from html import escape
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

from halmdp.book.chapters import read
from halmdp.plotting.moving import FORMAT, KEY


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("doctree-read", _complete_figures)
    app.add_js_file("moving.js", loading_method="defer")


def _complete_figures(app: Sphinx, doctree: nodes.document) -> None:
    source = Path(app.env.doc2path(app.env.docname))
    if source.suffix != ".ipynb":
        return
    stored = {
        # MyST-NB names an image's file after its digest.
        hashlib.sha256(base64.b64decode(output.data["image/png"])).hexdigest(): output.metadata
        for cell in read(source).cells
        for output in cell.get("outputs", [])
        if "image/png" in output.get("data", {})
    }
    for image in list(doctree.findall(nodes.image)):
        metadata = stored.get(Path(image["uri"]).stem, {})
        if alt := metadata.get("image/png", {}).get("alt"):
            image["alt"] = alt
        if figure := metadata.get(KEY):
            if figure["format"] != FORMAT:
                raise ValueError(
                    f"{source.name} has a moving figure of format {figure['format']}, but this "
                    f"halmdp reads {FORMAT}. Execute the notebook again."
                )
            opening = f'<script type="application/json" data-figure="{escape(figure["name"])}">'
            script = nodes.raw("", f"{opening}{figure['numbers']}</script>", format="html")
            box = nodes.container("", classes=["moving"])
            image.parent.replace(image, box)
            box += [image, script]
