"""Sphinx settings. The source folder is the repository, so that links work there and on the site.

Build with: sphinx-build -W -c docs . build/site
"""

import re
import shutil
from pathlib import Path

import pl_upsample

project, release = "pl_upsample", pl_upsample.__version__
copyright = author = "the pl_upsample contributors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "docs/**.rst", "demos/*.ipynb", "demos/data/README.md"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks, and compare the outputs that are stored

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "sphinx_book_theme"
html_title = f"pl_upsample {release}"
# The sidebar has a search field, so the bar above the page needs none.
html_theme_options = {"home_page_in_toc": True, "navbar_persistent": []}
html_static_path, html_css_files = ["site.css"], ["site.css"]


def add_navigation(app, name, source):
    """The sidebar has the groups and the pages of the README's section "Documentation"."""
    if name == root_doc:
        section = source[0].partition("\n## Documentation\n")[2].partition("\n## ")[0]
        for group in section.split("\n### ")[1:]:
            caption = group.partition("\n")[0]
            pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.(?:md|ipynb|rst)\)", group))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
