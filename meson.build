project(
  'strewfs',
  'cpp',
  version: '0.1.0',
  license: 'Apache-2.0',
  meson_version: '>=1.0.0',
  default_options: ['buildtype=release', 'cpp_std=none', 'warning_level=2'],
)

cpp = meson.get_compiler('cpp')
add_project_arguments(
  '-std=c++2b',
  '-D_FILE_OFFSET_BITS=64',
  '-Wshadow',
  '-Wno-missing-field-initializers',
  # g++ 12 reports these in correct uses of std::string and std::optional.
  cpp.get_id() == 'gcc' ? ['-Wno-restrict', '-Wno-maybe-uninitialized'] : [],
  language: 'cpp',
)

root = include_directories('.')
isal = dependency('libisal')
json = dependency('nlohmann_json')
systemd = dependency('libsystemd', 'libelogind')
zstd = dependency('libzstd')

# One library a layer, lowest first; each links only to those before it.
subdir('base')
subdir('erasure')
subdir('availability')
subdir('backends')
subdir('catalog')
subdir('fs')

executable(
  'strewfs',
  main_source,
  cpp_args: '-DSTREWFS_VERSION="@0@"'.format(meson.project_version()),
  dependencies: [commands, dependency('CLI11')],
  # It only parses arguments, and CLI11 is slow to optimise.
  override_options: ['optimization=0'],
  install: true,
)

subdir('packaging')

if get_option('tests')
  subdir('tests')
endif
