site_name: uqgrid
site_description: How risky a power grid is, and how sure you can be of that figure
# Pages then work straight from disk.
use_directory_urls: false

theme:
  name: readthedocs
  # The theme would fetch its highlighter from the web.
  highlightjs: false
  navigation_depth: 2

extra_css: [manual.css]

nav:
  - Start:
      - index.md
      - glossary.md
  - Guide:
      - guide/first-study.md
      - guide/without-python.md
      - guide/your-grid.md
      - guide/your-data.md
      - guide/overloads.md
      - guide/ac.md
      - guide/bounds.md
      - guide/rare-events.md
      - guide/cascades.md
      - guide/year.md
      - guide/load-lost.md
      - guide/decisions.md
      - guide/own-model.md
      - guide/costly-models.md
      - guide/long-runs.md
  - Files and commands:
      - reference/grid-files.md
      - reference/contingency-files.md
      - reference/tables.md
      - reference/study-file.md
      - reference/study-file-inputs.md
      - reference/command-line.md
      - reference/report.md
      - reference/saving.md
      - reference/parallel.md
  - Methods:
      - reference/methods/inputs.md
      - reference/methods/dispatch.md
      - reference/methods/overload-risk.md
      - reference/methods/ac-risk.md
      - reference/methods/slicing.md
      - reference/methods/sensitivity.md
      - reference/methods/rare-events.md
      - reference/methods/rankings.md
      - reference/methods/cascades.md
      - reference/methods/chronology.md
      - reference/methods/load-loss.md
      - reference/methods/decisions.md
      - reference/methods/surrogates.md
  - Reference:
      - reference/conventions.md
      - reference/extending.md
      - reference/api.md
      - reference/validation.md
      - reference/performance.md
  - Development:
      - development/architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              # A class's arguments are its pydantic fields, which no signature lists.
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_", "!^model_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
