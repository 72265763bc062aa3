site_name: mipool
site_description: Valid, fast inference after multiple imputation
theme:
  name: readthedocs
  navigation_depth: 2

nav:
  - Home: index.md
  - Guide:
      - Getting started: getting-started.md
      - Choosing a method: choosing.md
      - Imputers: imputers.md
      - Questionnaires and assays: questionnaires.md
      - Clustered data: clusters.md
      - Complex surveys: surveys.md
      - Trials: trials.md
      - Counts, times and binary outcomes: endpoints.md
      - After the fit: after-the-fit.md
      - Reporting: reporting.md
      - Stored imputations: stored-imputations.md
      - Extending: extending.md
      - Coming from R or Stata: from-r-or-stata.md
  - Reference:
      - Statistical specification: specification.md
      - Validation: validation.md
      - Performance: performance.md
      - Limits and errors: limits.md
      - Architecture: architecture.md
      - API: api.md
      - Changelog: changelog.md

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
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
