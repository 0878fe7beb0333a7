codes = declare_dependency(
  dependencies: base,
  link_with: static_library(
    'codes',
    'copies.cpp',
    'reed_solomon.cpp',
    'registry.cpp',
    'xcode.cpp',
    'xor.cpp',
    dependencies: [base, isal],
  ),
)
