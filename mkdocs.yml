site_name: inlapy
use_directory_urls: false # so that site/index.html opens without a server

theme:
  name: readthedocs
  highlightjs: false # which would load from another host

extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: hooks.py

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

nav:
  - index.md
  - install.md
  - tutorial.md
  - r-inla.md
  - Models:
      - formulas.md
      - terms.md
      - families.md
      - priors.md
      - graphs.md
      - spatial.md
      - meshes.md
      - survival.md
      - joint-models.md
      - point-patterns.md
  - Results:
      - results.md
      - excursions.md
      - criteria.md
      - plots.md
      - file-format.md
  - Five papers:
      - functional-anova.md
      - several-outcomes.md
      - functional-car.md
      - bases.md
      - multilevel-fpca.md
      - point-fpca.md
  - Methods:
      - inference.md
      - comparison.md
      - solver.md
      - meshing-method.md
      - excursions-method.md
      - criteria-method.md
      - functional-car-method.md
      - multilevel-fpca-method.md
      - point-fpca-method.md
  - Going further:
      - extending.md
      - clusters.md
      - architecture.md
  - Reference:
      - reference/index.md
      - reference/fitting.md
      - reference/results.md
      - reference/functional.md
      - reference/spaces.md
      - reference/priors.md
      - reference/extending.md
      - reference/numerical.md
