"""Sphinx's settings for the manual. `make site` builds it from the Markdown in docs/."""

import os
import sys
from pathlib import Path

from pygments.lexers import PythonLexer
from sphinx.highlighting import lexers

import ivlab

sys.path.insert(0, str(Path(__file__).parent))

# The examples call `ivlab` and `python`, which must be those of this environment.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

# A progress bar would leave a line on the page for each of its steps.
os.environ["TQDM_DISABLE"] = "1"

# The examples run in temporary folders, from which a relative path would lead nowhere.
if os.environ.get("IVLAB_DATA_MIRROR"):
    os.environ["IVLAB_DATA_MIRROR"] = str(Path(os.environ["IVLAB_DATA_MIRROR"]).resolve())

project = "ivlab"
author = "The ivlab developers"
copyright = author
release = ivlab.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # so that a built site shows its formulas without a network
    "sphinx_copybutton",
    "docstrings",
]
exclude_patterns = ["site"]

# Each page is plain Markdown. `examples.as_notebook` makes cells of its code blocks.
source_suffix = {".md": "myst-nb"}
nb_custom_formats = {".md": ["examples.as_notebook", {}]}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 900
nb_merge_streams = True

lexers["snakemake"] = PythonLexer()  # Pygments has none for it

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

# In a docstring, `name` is code, as it is in Markdown.
default_role = "literal"
autodoc_typehints = "none"  # the annotations name internal aliases
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
add_module_names = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"ivlab {release}"
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
