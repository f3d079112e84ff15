# Zensical's settings. Build with `python docs/build.py`, which adds the notebooks and renders the equations.
site_name: ppl_netmodels
site_description: Bayesian network models in NumPyro, with a fast variational engine and MCMC to check it against
# So that the built site opens from a folder, with no server.
use_directory_urls: false
extra_css: [tables.css]

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  invalid_links: true
  invalid_link_anchors: true

markdown_extensions:
  - md_in_html
  - tables
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  search: {}
  mkdocstrings:
    handlers:
      python:
        options:
          filters: ["!^_"]
          heading_level: 3
          members_order: source
          merge_init_into_class: true
          docstring_section_style: list
          # Options that pass through **options are documented by name.
          docstring_options: {warn_unknown_params: false}
          separate_signature: true
          show_bases: false
          show_root_heading: true
          show_signature_annotations: true
          show_source: false

nav:
  - Getting started: index.md
  - Guide:
      - data.md
      - formats.md
      - choosing-a-model.md
      - groups.md
      - choosing-a-method.md
      - methods.md
      - checks.md
      - warnings.md
      - predicting.md
      - plots.md
      - report.md
      - saving.md
      - command.md
      - cache.md
      - clusters.md
      - gpus.md
      - other-packages.md
  - Models:
      - models/sbm.md
      - The SBM's variants: models/sbm-variants.md
      - Reciprocity, attributes and time: models/sbm-dependence.md
      - models/dyad-sbm.md
      - models/mmsb.md
      - models/mmesbm.md
      - models/lpcm.md
      - models/logistic-normal.md
      - models/dynamic.md
      - models/copula.md
  - Course:
      - course/index.md
  - Results:
      - published.md
      - The papers' results: papers.md
      - performance.md
  - Reference:
      - reference.md
      - file-format.md
      - architecture.md
      - adding-a-model.md
      - changelog.md
      - contributing.md
      - bibliography.md
