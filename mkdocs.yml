# The manual's site: `mkdocs build` writes it to site/, and `mkdocs serve` shows it.
site_name: SD-USCB
strict: true
use_directory_urls: false # so that the site also opens from a folder
hooks: [manual/site.py]
not_in_nav: /source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]
markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - architecture.md
  - glossary.md
  - Running:
      - running/scenario.md
      - running/clocks.md
      - running/backhaul.md
      - running/results.md
      - running/report.md
      - running/comparisons.md
      - running/python.md
      - running/long-runs.md
  - Your own ideas:
      - extending/scheme.md
      - extending/algorithms.md
      - extending/channel.md
      - extending/policy.md
  - Your own sites:
      - sites/radios.md
      - sites/roaming.md
      - sites/traces.md
      - sites/deepmimo.md
      - sites/tracing.md
      - sites/maps.md
      - sites/surveys.md
      - sites/map-fitting.md
  - Several hosts:
      - hosts/ssh.md
      - hosts/by-hand.md
      - hosts/check.md
      - hosts/measurement.md
      - hosts/faults.md
      - hosts/security.md
      - hosts/clusters.md
      - hosts/protocol.md
  - The model:
      - model/world.md
      - model/sensing.md
      - model/schemes.md
      - model/algorithms.md
  - What we measured:
      - measured/reproduction.md
      - measured/experiments.md
      - measured/sites.md
      - measured/maps.md
      - measured/performance.md
      - measured/scale.md
  - Reference:
      - reference/python.md
      - reference/scenario.md
      - reference/commands.md
      - reference/map-file.md
      - compatibility.md
  - development.md
