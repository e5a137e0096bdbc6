site_name: jaxcr
site_description: Parametric competing-risks models for masked and censored life tests, in JAX
use_directory_urls: false
hooks: [.ci/site_hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/spreadsheet.md
      - tutorials/paper.md
      - tutorials/accelerated.md
  - Data and models:
      - data.md
      - inspections.md
      - models.md
      - covariates.md
      - dependence.md
      - masking.md
      - features.md
  - Answers:
      - intervals.md
      - forecasts.md
      - tests.md
      - posteriors.md
      - studies.md
      - plots.md
      - cli.md
  - About:
      - glossary.md
      - devices.md
      - performance.md
      - validation.md
      - papers.md
      - methods.md
      - architecture.md
  # .ci/site_hooks.py adds a page here for each row of api.md.
  - API reference:
      - api.md

validation:
  omitted_files: warn
  anchors: warn
  absolute_links: warn
  unrecognized_links: warn

not_in_nav: /examples/

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [.ci/docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_members_full_path: false
            show_source: false
            docstring_section_style: list
