site_name: speedcs
strict: true
use_directory_urls: false # the pages also open from a folder, though search needs a server
hooks: [docs/outside_links.py]
exclude_docs: "*.py"

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [framework, components]
          options:
            extensions: [griffe_sphinx] # `#:` comments document attributes
            heading_level: 3
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            docstring_section_style: list # shorter than a table for each function
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/product-mix.md
      - guides/own-models.md
      - guides/scripts.md
      - guides/recipes.md
      - guides/experiments.md
      - guides/optimisation.md
      - guides/stochastic.md
      - guides/flow-lines.md
      - guides/fitting-lines.md
      - guides/buffers-and-pallets.md
      - guides/reports.md
      - guides/watching-runs.md
      - guides/deployment.md
  - Reference:
      - reference/commands.md
      - reference/coupling-files.md
      - reference/python.md
      - reference/api.md
      - reference/plugin.md
      - reference/maps.md
      - reference/lp.md
      - reference/adapters.md
      - reference/stochastic.md
      - reference/tables.md
      - reference/line-files.md
      - reference/measured-times.md
      - reference/run-format.md
      - reference/protocol.md
      - glossary.md
  - Background:
      - architecture.md
      - performance.md
      - background/other-tools.md
      - background/trust-model.md
      - background/search-methods.md
      - background/line-methods.md
      - background/optimisation-methods.md
      - background/papers.md
      - contributing.md
