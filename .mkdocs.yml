site_name: selformula
site_dir: site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - designs.md
  - data.md
  - formulas.md
  - curves.md
  - estimation.md
  - choosing.md
  - uncertainty.md
  - gear-trials.md
  - figures.md
  - reports.md
  - tables.md
  - surveys.md
  - series.md
  - ages.md
  - totals.md
  - datras.md
  - classical.md
  - command-line.md
  - from-r.md
  - warnings.md
  - from-other-packages.md
  - performance.md
  - upgrading.md
  - architecture.md
  - api.md
validation:
  anchors: warn
hooks:
  - docs/table_bars.py
exclude_docs: "*.py"
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_options:
              warn_unknown_params: false
