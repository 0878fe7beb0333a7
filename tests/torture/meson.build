suites += {
  'torture': [
    files(
      'checkers.cpp',
      'crashes.cpp',
      'life.cpp',
      'model.cpp',
      'torture_test.cpp',
      'user.cpp',
      'weather.cpp',
    ),
    [simulation],
  ],
}
