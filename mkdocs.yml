site_name: napari-doublemodel
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Tutorial: index.md
  - Choosing a target: target.md
  - Formats: formats.md
  - Geometry and preparation: geometry.md
  - Imperfect scans: troubles.md
  - Volumes: volumes.md
  - Zoom in: zoom.md
  - The learned regularizer: learned.md
  - Export, and many scans: export.md
  - Command line and API: reference.md
  - The method: method.md
  - The paper's experiments: paper.md
  - Performance: performance.md
  - Quality: quality.md
  - Limits: limits.md
  - Contributing: contributing.md
