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

# Each folder adds its programs here: name -> [sources, dependencies].
suites = {}
subdir('erasure/codes')
subdir('fs/cli/config')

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
