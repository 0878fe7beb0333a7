config = declare_dependency(
  dependencies: base,
  link_with: static_library(
    'config',
    'config.cpp',
    'document.cpp',
    'input.cpp',
    'paths.cpp',
    'places.cpp',
    'redundancy.cpp',
    'secret.cpp',
    'sections.cpp',
    'starter.cpp',
    'syntax_hints.cpp',
    'table.cpp',
    'value.cpp',
    'words.cpp',
    dependencies: [base, dependency('tomlplusplus')],
    # It runs once a command, so a quick build is worth more than quick code.
    override_options: ['optimization=1'],
  ),
)
