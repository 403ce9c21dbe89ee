"""The manual, as a site. `make docs` builds it in build/docs."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

import balcore

project = "balcore"
author = "The balcore developers"
project_copyright = author
version = release = balcore.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "sphinxarg.ext",
]
templates_path = ["templates"]
exclude_patterns = ["examples", "templates"]
default_role = "py:obj"
smartquotes = False  # which would turn --flag into a dash
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give the types in a user's words
# On macOS, this page would share its file with that of the function.
autosummary_filename_map = {"balcore.population.Fractions": "balcore.population.Fractions-class"}
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

# The examples write mock surveys beside themselves, so a copy of them is run.
scratch = tempfile.mkdtemp()
atexit.register(shutil.rmtree, scratch)
shutil.copytree(Path(__file__).with_name("examples"), scratch, dirs_exist_ok=True)
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
sphinx_gallery_conf = {
    "examples_dirs": scratch,
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "remove_config_comments": True,
    "show_signature": False,
    "write_computation_times": False,
}

html_title = f"balcore {version}"
html_theme = "pydata_sphinx_theme"
html_theme_options = {
    "navigation_with_keys": False,
    "show_toc_level": 2,
    "secondary_sidebar_items": {"*": ["page-toc"], "*/*": []},  # code needs the width
}
html_sidebars = {"index": [], "tutorial": [], "contributing": []}  # which have no pages under them
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
copybutton_exclude = ".linenos, .gp, .go"


def mend_dashes(app: Sphinx, tree: nodes.document) -> None:
    """Sphinx leaves it to smartquotes to make the dash before a parameter's description."""
    for text in list(tree.findall(lambda node: node == " -- ")):
        text.parent.replace(text, nodes.Text(" \N{EN DASH} "))


def hide_constructor(app: Sphinx, what: str, name: str, value: object, *_: object) -> object:
    """Of a class that documents no parameters: users get it from a function, and never make one."""
    return ("", None) if what == "class" and "Parameters" not in (value.__doc__ or "") else None


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", mend_dashes)
    app.connect("autodoc-process-signature", hide_constructor)
