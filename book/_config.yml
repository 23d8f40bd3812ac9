title: Hierarchical average-reward LMDPs
author: the halmdp developers
copyright: "2026"

only_build_toc_files: true
exclude_patterns: [".*", "_build", "**.ipynb_checkpoints"] # without ".*", .venv is built too

execute:
  execute_notebooks: "off" # papermill executes them first

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_proof
    - sphinx-mathjax-offline
    - halmdp.book.figures
    - halmdp.book.workarounds
  config:
    autodoc_member_order: bysource
    autodoc_typehints: description
    autodoc_typehints_description_target: documented
    bibtex_reference_style: author_year
    default_role: py:obj
    html_context: { default_mode: auto } # without one, the theme logs an error
    html_css_files: [book.css, moving.css]
    html_static_path: [book/_static]
    html_theme_options:
      home_page_in_toc: true
      navbar_persistent: [] # otherwise the menu does not open on a phone
    mathjax3_config:
      tex:
        packages: { "[-]": [noundefined] } # an unknown macro becomes an error that tests can find
    myst_heading_anchors: 3
    napoleon_use_ivar: true
    nb_merge_streams: true
    numfig: false
    proof_title_format: "%t" # a box's title gives the paper's own number
    nb_render_markdown_format: myst # tables and captions are Markdown outputs
