site_name: certrom
site_description: Certified reduced models of parametric sparse linear systems
strict: true
use_directory_urls: false  # so that the site also opens from a folder

theme:
  name: material
  font: false  # no requests to other hosts
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

nav:
  - Start here:
      - Overview and installing: index.md
      - From a mesh: tutorial-fem.md
      - From exported files: tutorial-files.md
      - From a CalculiX deck: tutorial-calculix.md
      - Several loads: tutorial-package.md
      - A power profile: tutorial-transient.md
      - A frequency response: tutorial-resonance.md
      - Optimise a shape: tutorial-shape.md
  - Guides:
      - problems.md
      - constraints.md
      - Any assembler: assemblers.md
      - models.md
      - transient.md
      - Differentiate: derivatives.md
      - Evaluate faster with cells: local-models.md
      - Build large problems: large-problems.md
      - clusters.md
      - embedding.md
      - analysis.md
  - Reference:
      - reference/problems.md
      - reference/building.md
      - reference/models.md
      - reference/analysis.md
      - coefficients.md
      - Files: files.md
      - Command line: cli.md
  - Background:
      - guarantees.md
      - performance.md
      - methods.md
      - stability.md
      - Published experiments: experiments.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - md_in_html
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_named_value: false, returns_multiple_items: false}
            filters: ["!^_", "^__call__$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

extra_css: [style.css]
