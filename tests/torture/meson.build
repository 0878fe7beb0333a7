suites += {
  'torture': [
    files(
      'checkers.cpp',
      'copies.cpp',
      'crashes.cpp',
      'life.cpp',
      'model.cpp',
      'shortages.cpp',
      'torture_test.cpp',
      'user.cpp',
      'weather.cpp',
    ),
    [simulation],
  ],
}
