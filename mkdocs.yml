site_name: napari-doublemodel
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Contents: index.md
  - Guide:
      - guide/first-slice.md
      - guide/own-scan.md
      - guide/alpha.md
      - guide/zoom.md
      - guide/learned.md
      - guide/short-arc.md
      - guide/volume.md
      - guide/measure.md
      - guide/export.md
      - guide/python.md
      - glossary.md
  - Reference:
      - reference/window.md
      - reference/formats.md
      - reference/geometry.md
      - reference/findings.md
      - reference/alpha.md
      - reference/volumes.md
      - reference/measuring.md
      - reference/export.md
      - reference/commands.md
      - reference/files.md
      - reference/method.md
      - reference/limits.md
      - contributing.md
  - Measurements:
      - measurements/quality.md
      - measurements/performance.md
      - measurements/checks.md
      - measurements/paper.md
