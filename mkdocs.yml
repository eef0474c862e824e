site_name: rephase
site_description: Turn spectrograms back into sound, and compare the methods that do it.
site_dir: outputs/site
strict: true
use_directory_urls: false  # so that it opens from a folder too

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

hooks: [docs/site_hooks.py, docs/site_sounds.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/site_docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start: [index.md, listen.md, install.md, ideas.md]
  - Getting sound: [library.md, presets.md, detecting.md, stereo.md, stretching.md, streaming.md, torch.md, methods.md, input.md, api.md]
  - Comparing: [runs.md, reports.md, metrics.md, datasets.md, tutorial.md, tutorial-phase.md, networks.md, extending.md, training.md, clusters.md, listening.md]
  - Papers: [reproduce.md, papers/thien2023.md, papers/abdelmalek2022.md, papers/masuyama2018.md, papers/hosoda2021.md]
  - Figures: [scoreboard.md, model.md, speed.md]
  - Maintaining: [CHANGELOG.md, formats.md, development.md]
