store_needs = [availability, catalog, erasure]
store = declare_dependency(
  dependencies: store_needs,
  link_with: static_library(
    'store',
    'admission.cpp',
    'blocks.cpp',
    'committer.cpp',
    'contents.cpp',
    'extent_map.cpp',
    'fetcher.cpp',
    'pack_reader.cpp',
    'placer.cpp',
    'read_ahead.cpp',
    'spool.cpp',
    'staging.cpp',
    'store.cpp',
    'uploader.cpp',
    'verify.cpp',
    dependencies: store_needs,
  ),
)
