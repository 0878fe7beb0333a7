suites += {'config': [files('../../../base/units_test.cpp'), [config]]}
