http_backends = declare_dependency(
  dependencies: backends,
  link_with: static_library(
    'http_backends',
    'client.cpp',
    'connection.cpp',
    'message.cpp',
    'multistatus.cpp',
    'range_reader.cpp',
    's3.cpp',
    's3_errors.cpp',
    's3_listing.cpp',
    'sigv4.cpp',
    'url.cpp',
    'webdav.cpp',
    dependencies: [
      backends,
      dependency('libcrypto'),
      dependency('libcurl', version: '>=7.87.0'),
      dependency('pugixml'),
    ],
  ),
)
