subdir('codes')

erasure = declare_dependency(
  dependencies: [base, codes],
  link_with: static_library('erasure', 'fragment.cpp', 'geometry.cpp', dependencies: [base, codes]),
)
