suites += {
  'codes': [
    files('code_spec_test.cpp', 'contract_test.cpp', 'format_test.cpp', 'xor_test.cpp'),
    [codes],
  ],
}
