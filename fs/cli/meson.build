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
    'plan.cpp',
    'prefetch.cpp',
    'reform.cpp',
    'reload.cpp',
    'scenario.cpp',
    'simulate.cpp',
    'simulation_page.cpp',
    'status.cpp',
    'sync.cpp',
    'target.cpp',
    'umount.cpp',
    'upkeep.cpp',
    'view_folder.cpp',
    'volume_options.cpp',
    dependencies: commands_need,
  ),
)
main_source = files('main.cpp')
