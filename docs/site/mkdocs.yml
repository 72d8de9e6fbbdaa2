# Build it from the root of the repository: mkdocs build --strict -f docs/site/mkdocs.yml
site_name: gpuplast
docs_dir: ..
site_dir: ../../build/site
exclude_docs: /site/
use_directory_urls: false  # so that the site opens from a folder, with no server
hooks: [hooks.py]

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
  navigation_depth: 2
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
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
          paths: [../..]
          options:
            extensions: [public_api.py]
            heading_level: 3
            line_length: 100
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Learning:
      - tutorial.md
      - gallery.md
      - glossary.md
  - Building a model:
      - case-file.md
      - meshes.md
      - geometry.md
      - ground.md
      - bars.md
      - contact.md
      - finite-strain.md
      - rubber.md
      - materials.md
      - python.md
  - Decks:
      - decks.md
      - calculix.md
  - Running it:
      - commands.md
      - results.md
      - pictures.md
      - solvers.md
      - gpu.md
      - ranks.md
  - Reference:
      - keys.md
      - api.md
      - method.md
      - verification.md
      - performance.md
      - references.md
  - Developing:
      - architecture.md
      - CONTRIBUTING.md
not_in_nav: /repository/
