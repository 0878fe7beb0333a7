volume = declare_dependency(
  dependencies: store,
  link_with: static_library(
    'volume',
    'acl.cpp',
    'attributes.cpp',
    'create.cpp',
    'files.cpp',
    'references.cpp',
    'rename.cpp',
    'report.cpp',
    'roster.cpp',
    'tree.cpp',
    'volume.cpp',
    dependencies: store,
  ),
)
