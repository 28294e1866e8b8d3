site_name: regpred-dist
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - tutorial.md
  - concepts.md
  - Backtests: [sweeps.md, choosing.md, own-models.md, tuning.md, presets.md, run-folder.md, cluster.md]
  - Forecasts and risk: [forecasting.md, risk.md, data.md]
  - Measurements: [accuracy.md, replication.md, performance.md]
  - api.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            heading_level: 3
