subdir('codes')
