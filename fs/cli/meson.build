subdir('config')

commands_need = [config, mount, http_backends, sftp_backend, dependency('libcrypto')]
commands = declare_dependency(
  dependencies: commands_need,
  link_with: static_library(
    'commands',
    'backend_test.cpp',
    'backend_trial.cpp',
    'check.cpp',
    'daemon.cpp',
    'get.cpp',
    'history.cpp',
    'info.cpp',
    'init.cpp',
    'key_file.cpp',
    'mount.cpp',
    'open_backend.cpp',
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
