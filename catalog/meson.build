catalog = declare_dependency(
  dependencies: backends,
  link_with: static_library(
    'catalog',
    'accounts.cpp',
    'catalog.cpp',
    'database.cpp',
    'rows.cpp',
    'sqlite.cpp',
    'view.cpp',
    dependencies: [backends, dependency('sqlite3')],
  ),
)
