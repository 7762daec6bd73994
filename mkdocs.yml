site_name: jaxsel
site_description: Which EEG features and electrodes to keep, and what accuracy to expect on new trials.

nav:
  - Home: index.md # README.md, by way of docs/theme/repository.py
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Guide:
      - Commands: commands.md
      - Input files and recipes: inputs.md
      - Choosing features and electrodes: search.md
      - Bands, times and sessions: bank.md
      - Continuous targets: targets.md
      - Scores and the report: report.md
      - A model in use: in_use.md
      - Optimizers and classifiers: algorithms.md
      - Benchmarking an optimizer: benchmarking.md
      - On a GPU: gpu.md
      - Python API: api.md
      - File formats: formats.md
  - Reference:
      - Commands and options: reference/commands.md # written by docs/theme/commands.py
      - Selecting and scoring: reference/selecting.md
      - Features and stores: reference/data.md
      - Cohorts and models: reference/models.md
      - Electrodes without labels: reference/electrodes.md
      - Sweeps: reference/sweeps.md
      - Classifiers: reference/classifiers.md
      - Optimizers: reference/optimizers.md
      - Baselines: reference/baselines.md
      - Statistics: reference/stats.md
      - Reports and figures: reference/report.md
  - Evidence:
      - Held-out quality: quality.md
      - Performance: performance.md
      - The published methods: methods.md
      - The published studies: studies.md
  - Project:
      - Changelog: changelog.md # CHANGELOG.md, likewise
      - Development: development.md

exclude_docs: |
  /theme/*.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site loads nothing from other hosts, and works when it is opened from a disk.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra:
  generator: false
  polyfills: [theme/iframe-worker.js]
extra_css: [theme/manual.css]

hooks: [docs/theme/commands.py, docs/theme/repository.py, docs/theme/tables.py]
watch: [README.md, CHANGELOG.md, jaxsel]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that the same headings have in the repository.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search:
      # A dot separates too, so that `evaluate` finds `jaxsel.evaluate`.
      separator: '[\s\-,:=()\[\]"/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/signatures.py]
            members: false
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
