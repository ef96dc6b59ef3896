load_from:
  - python_module:
      module_name: credit_dagster.definitions
      location_name: credit
