suites += {
  'config': [
    files(
      'keys_test.cpp',
      'places_test.cpp',
      'redundancy_test.cpp',
      'remote_test.cpp',
      'secret_test.cpp',
      'starter_test.cpp',
      'text_test.cpp',
    ),
    [config],
  ],
}
