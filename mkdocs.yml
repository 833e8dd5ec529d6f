site_name: ruinfd
site_dir: build/site
theme:
  name: readthedocs
hooks: [scripts/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # Types stand in the signatures, and need not be repeated.
            docstring_options: { warn_missing_types: false }
            filters: ["!^_", "^__call__$"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - "Where do I start?": [tutorial.md, recipes.md, glossary.md]
  - "How do I describe my business?": [models.md, claim-laws.md, claims-files.md, discrete-time.md, unknowns.md]
  - "How likely is ruin?": [results.md, finite-time.md, case-files.md]
  - "How deep is ruin?": [gerber-shiu.md]
  - "What can be paid out?": [dividends.md]
  - "How do I pose my own equation?": [equation.md]
  - "What should I change?": [reinsurance.md, decisions.md, studies.md]
  - "How sure is the figure?": [uncertainty.md, simulation.md, asymptotics.md, validation.md, errata.md, limits.md]
  - "How does it work?": [method.md, grids.md, architecture.md, file-format.md, benchmark.md]
  - "What does this argument mean?": [reference.md]
