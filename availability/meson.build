availability = declare_dependency(
  dependencies: base,
  link_with: static_library(
    'availability',
    'order_statistics.cpp',
    'placement.cpp',
    'read_plan.cpp',
    dependencies: base,
  ),
)
