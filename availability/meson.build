availability = declare_dependency(
  dependencies: base,
  link_with: static_library('availability', 'placement.cpp', dependencies: base),
)
