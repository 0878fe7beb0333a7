executable('populate', 'populate.cpp', dependencies: commands)
