# `otolith ui` starts Dagster in this folder, which holds nothing that it could import.
load_from:
  - python_module:
      module_name: otolith._definitions
      location_name: otolith
