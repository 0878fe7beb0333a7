subdir('config')

commands_need = [config, mount, dependency('libcrypto')]
commands = declare_dependency(
  dependencies: commands_need,
  link_with: static_library(
    'commands',
    'check.cpp',
    'daemon.cpp',
    'get.cpp',
    'history.cpp',
    'info.cpp',
    'init.cpp',
    'key_file.cpp',
    'mount.cpp',
    'output.cpp',
    'passphrase.cpp',
    'passphrase_input.cpp',
    'prefetch.cpp',
    'reform.cpp',
    'status.cpp',
    'sync.cpp',
    'umount.cpp',
    'view_folder.cpp',
    'volume_options.cpp',
    dependencies: commands_need,
  ),
)
main_source = files('main.cpp')
