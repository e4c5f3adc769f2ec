site_name: hhspectral
site_description: Steady states, Floquet modes, stability and topology of time-modulated oscillator networks
strict: true
use_directory_urls: false
hooks: [scripts/site_pages.py]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
not_in_nav: |
  /source/
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: {noclasses: true}
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/site_docstrings.py]
            docstring_style: null
            show_signature_annotations: true
            line_length: 100
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
nav:
  - Start: [index.md, tutorial.md, cookbook.md, ideas.md, comparison.md]
  - Models: [model.md, devices.md, meshes.md, lattice.md]
  - Analyses: [solvers.md, sweeps.md, density.md, topology.md, nonlinear.md, accuracy.md]
  - Reference: [model-files.md, command-line.md, mpi.md, by-rows.md, operators.md, performance.md, development.md]
  - Python: [api.md]
