subdir('store')
subdir('volume')
subdir('mount')
subdir('cli')
