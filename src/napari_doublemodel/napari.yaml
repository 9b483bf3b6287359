name: napari-doublemodel
display_name: Double Model CT
visibility: public
categories: ["Image Processing", "IO", "Dataset"]
contributions:
  commands:
    - id: napari-doublemodel.dock
      title: Choose alpha
      python_name: napari_doublemodel.ui.plugin.dock:Dock
    - id: napari-doublemodel.open_scan
      title: Open CT scan...
      python_name: napari_doublemodel.ui.plugin.launch:open_scan_command
    - id: napari-doublemodel.read
      title: Read a CT scan or a saved run
      python_name: napari_doublemodel.ui.plugin.reader:get_reader
    - id: napari-doublemodel.write
      title: Save a double-model run
      python_name: napari_doublemodel.ui.plugin.writer:write_layers
    - id: napari-doublemodel.walnut
      title: Simulated walnut
      python_name: napari_doublemodel.ui.plugin.reader:walnut_sample
    - id: napari-doublemodel.pine_cone
      title: Simulated pine cone
      python_name: napari_doublemodel.ui.plugin.reader:pine_cone_sample
    - id: napari-doublemodel.cone
      title: Simulated cone-beam scan
      python_name: napari_doublemodel.ui.plugin.reader:cone_sample
  widgets:
    - command: napari-doublemodel.dock
      display_name: Choose alpha
  readers:
    # Only patterns that napari does not read itself; the dock's Open button takes the rest.
    - command: napari-doublemodel.read
      filename_patterns: ["*.mat", "*.nxs", "*.nx", "*.xtekct", "*.pca", "*.txrm", "*.log", "*.txt", "*run.json"]
      accepts_directories: false
  writers:
    - command: napari-doublemodel.write
      display_name: Double-model run (folder)
      # Listing more types ranks this below napari's own writers, which must stay the default.
      layer_types: ["image+", "labels*", "shapes*"]
      filename_extensions: [".doublemodel"]
  sample_data:
    - key: walnut
      display_name: Walnut sinogram (simulated)
      command: napari-doublemodel.walnut
    - key: pine_cone
      display_name: Pine cone sinogram (simulated)
      command: napari-doublemodel.pine_cone
    - key: cone
      display_name: Cone-beam projections (simulated)
      command: napari-doublemodel.cone
  menus:
    napari/file/io_utilities:
      - command: napari-doublemodel.open_scan
