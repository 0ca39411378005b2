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
      - reference/conventions.md
  - Using it:
      - reference/grid-files.md
      - reference/tables.md
      - reference/study-file.md
      - reference/command-line.md
      - reference/report.md
      - reference/saving.md
      - reference/parallel.md
      - reference/extending.md
  - Methods:
      - reference/methods/inputs.md
      - reference/methods/overload-risk.md
      - reference/methods/ac-risk.md
      - reference/methods/slicing.md
      - reference/methods/sensitivity.md
      - reference/methods/rare-events.md
      - reference/methods/rankings.md
      - reference/methods/cascades.md
  - Reference:
      - reference/validation.md
      - reference/performance.md
      - reference/api.md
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
