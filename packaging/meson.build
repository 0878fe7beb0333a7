prefix = get_option('prefix')
paths = {'bindir': prefix / get_option('bindir')}
is_system_wide = prefix == '/usr' or prefix == '/usr/local'

configure_file(
  input: 'mount.strewfs.sh',
  output: 'mount.strewfs',
  configuration: paths,
  # mount(8) looks for helpers nowhere else.
  install_dir: is_system_wide ? '/sbin' : get_option('sbindir'),
  install_mode: 'rwxr-xr-x',
)
configure_file(
  input: 'strewfs@.service.in',
  output: 'strewfs@.service',
  configuration: paths,
  install_dir: prefix == '/usr' ? '/lib/systemd/system' : 'lib/systemd/system',
)
install_data(
  'completion.sh',
  rename: 'strewfs',
  install_dir: get_option('datadir') / 'bash-completion/completions',
)

documents = get_option('datadir') / 'doc/strewfs'
install_data('../LICENSE', '../README.md', install_dir: documents)
install_subdir('../docs', install_dir: documents)
install_subdir('../examples', install_dir: documents)

# The man pages are the manual's own pages, so the two cannot drift apart.
man_pages = {
  'strewfs.1': [
    'one directory, encrypted and erasure-coded over storage that may fail',
    files('../docs/commands.md'),
  ],
  'strewfs.toml.5': [
    'the config file of a strewfs volume',
    files('../docs/configuration.md', '../docs/backends.md'),
  ],
  'mount.strewfs.8': [
    'mount a strewfs volume from fstab or with systemd',
    files('../docs/services.md'),
  ],
}
foreach name, page : man_pages
  custom_target(
    input: page[1],
    output: name,
    command: [
      find_program('man_page.py'),
      find_program('lowdown'),
      meson.project_version(),
      name,
      page[0],
      '@INPUT@',
    ],
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + name.split('.')[-1],
  )
endforeach
