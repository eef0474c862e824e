site_name: rephase
site_description: Turn spectrograms back into sound, and compare the methods that do it.
site_dir: outputs/site
strict: true
use_directory_urls: false  # so that it opens from a folder too

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

extra_css: [site.css]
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
  - Start: [index.md, guide/listen.md, guide/install.md, guide/ideas.md]
  - Getting sound: [guide/sound.md, guide/detecting.md, guide/streaming.md, guide/stretching.md]
  - Doing research:
      - guide/comparing.md
      - guide/reproduce.md
      - guide/training.md
      - guide/tutorial.md
      - guide/tutorial-vocoder.md
      - guide/extending.md
      - guide/listening.md
  - Reference:
      - reference/api.md
      - reference/methods.md
      - reference/presets.md
      - reference/input.md
      - reference/torch.md
      - reference/models.md
      - reference/lab.md
      - reference/datasets.md
      - reference/metrics.md
      - reference/networks.md
      - reference/formats.md
  - Papers: [papers/thien2023.md, papers/abdelmalek2022.md, papers/masuyama2018.md, papers/hosoda2021.md, papers/references.md]
  - Measurements:
      - measurements/scoreboard.md
      - measurements/quality.md
      - measurements/speed.md
      - measurements/detection.md
      - measurements/baselines.md
      - measurements/recordings.md
  - Maintaining: [CHANGELOG.md, development.md]
