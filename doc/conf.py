"""Sphinx settings. The build runs every tutorial, and needs no network."""

import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

from mne_sound import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "mne-sound"
copyright = "the mne-sound contributors"
release = __version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {"header_links_before_dropdown": 5}
html_context = {"default_mode": "light"}
html_sidebars = {"benchmarks": [], "choosing": [], "studies": [], "tesa": []}
# The browser sets MathML by itself, so no script is fetched for the equations.
html_math_renderer = "mathml"


sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": ("matplotlib", "tutorial_setup.reset_for_tutorial"),
    "run_stale_examples": True,
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
}


def write_mathml(translator, node):
    """Set an equation with the converter that comes with docutils."""
    translator.body.append(tex2mathml(node.astext(), as_block=node.tagname == "math_block"))
    raise nodes.SkipNode


def setup(app):
    """Register the MathML renderer."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
