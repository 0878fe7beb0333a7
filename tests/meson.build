catch2 = dependency('catch2')
# Tests run the optimised libraries, but compile far sooner unoptimised themselves.
test_options = ['optimization=0']
test_support = declare_dependency(
  dependencies: [base, catch2],
  link_with: static_library(
    'test_support',
    'support/main.cpp',
    'support/random.cpp',
    dependencies: [base, catch2],
    override_options: test_options,
  ),
)

test_server = declare_dependency(
  link_with: static_library(
    'test_server',
    'support/server.cpp',
    cpp_args: '-DSTREWFS_SOURCE_ROOT="@0@"'.format(meson.project_source_root()),
    dependencies: [base, catch2],
    override_options: test_options,
  ),
)

test_volume = declare_dependency(
  dependencies: volume,
  link_with: static_library(
    'test_volume',
    'support/test_volume.cpp',
    dependencies: [volume, catch2],
    override_options: test_options,
  ),
)

simulation = declare_dependency(
  dependencies: volume,
  link_with: static_library(
    'simulation',
    'support/calendar.cpp',
    'support/power_cuts.cpp',
    'support/script.cpp',
    'support/sim_disk.cpp',
    'support/sim_setup.cpp',
    'support/sim_vfs.cpp',
    dependencies: [volume, dependency('sqlite3')],
    override_options: test_options,
  ),
)

# One program each: name -> [sources, dependencies]. The folders below add their own.
suites = {
  'base': [
    files(
      'base/encoding_test.cpp',
      'base/system_test.cpp',
      'base/time_text_test.cpp',
      'base/units_test.cpp',
    ),
    [base],
  ],
  'fragments': [files('erasure/fragment_test.cpp'), [erasure]],
  'availability': [
    files(
      'availability/models_test.cpp',
      'availability/planner_test.cpp',
      'availability/read_plan_test.cpp',
      'availability/simulator_test.cpp',
      'availability/strategy_test.cpp',
    ),
    [availability],
  ],
  'backends': [files('backends/backends_test.cpp', 'backends/speedometer_test.cpp'), [backends]],
  'locations': [files('backends/locations_test.cpp'), [backends]],
  'backend_trial': [files('fs/cli/backend_trial_test.cpp'), [commands]],
  'catalog': [
    files('catalog/catalog_test.cpp', 'catalog/changeset_test.cpp', 'catalog/sqlite_test.cpp'),
    [catalog],
  ],
  'cluster': [
    files(
      'catalog/cluster/gateway_test.cpp',
      'catalog/cluster/locks_test.cpp',
      'fs/volume/cluster_test.cpp',
    ),
    [simulation, test_server],
  ],
  'store': [
    files('fs/store/disk_cache_test.cpp', 'fs/store/slow_backends_test.cpp', 'fs/store/store_test.cpp'),
    [test_volume],
  ],
  'odd_disks': [files('fs/store/odd_disks_test.cpp'), [simulation]],
  'volume': [files('fs/volume/volume_test.cpp'), [test_volume]],
  'keeper': [files('fs/keeper/upkeep_test.cpp'), [simulation, test_volume]],
  'history': [files('fs/keeper/history_test.cpp'), [simulation]],
  'full_volumes': [files('fs/keeper/full_volume_test.cpp'), [simulation]],
  'old_copies': [
    files('fs/volume/fork_test.cpp', 'fs/volume/rollback_test.cpp', 'fs/volume/mixed_state_test.cpp'),
    [simulation],
  ],
  'power_cuts': [files('fs/volume/power_cut_test.cpp'), [simulation]],
  'reconfiguration': [files('fs/volume/reconfiguration_test.cpp'), [simulation]],
  'recovery': [files('fs/volume/recovery_test.cpp', 'fs/volume/take_over_test.cpp'), [simulation]],
  'replica': [
    files(
      'catalog/replica/curator_test.cpp',
      'catalog/replica/history_test.cpp',
      'catalog/replica/membership_test.cpp',
      'catalog/replica/upkeep_test.cpp',
    ),
    [simulation],
  ],
}
subdir('backends/http')
subdir('backends/sftp')
subdir('bench')
subdir('erasure/codes')
subdir('fs/cli/config')
subdir('fuzz')
subdir('torture')

foreach name, suite : suites
  test(
    name,
    executable(
      name + '_test',
      suite[0],
      dependencies: [test_support, suite[1]],
      override_options: test_options,
    ),
    timeout: 900,
  )
endforeach
