subdir('config')

commands_need = [config, mount]
commands = declare_dependency(
  dependencies: commands_need,
  link_with: static_library(
    'commands',
    'daemon.cpp',
    'info.cpp',
    'init.cpp',
    'key_file.cpp',
    'mount.cpp',
    'output.cpp',
    'status.cpp',
    'sync.cpp',
    'umount.cpp',
    'volume_options.cpp',
    dependencies: commands_need,
  ),
)
main_source = files('main.cpp')
