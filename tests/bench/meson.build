executable('codecs', 'codecs.cpp', dependencies: [erasure, isal])
executable('populate', 'populate.cpp', dependencies: commands)
executable('planning', 'planning.cpp', dependencies: availability)
