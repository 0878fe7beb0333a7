executable('populate', 'populate.cpp', dependencies: commands)
executable('planning', 'planning.cpp', dependencies: availability)
