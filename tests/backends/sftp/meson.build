suites += {
  'sftp': [
    files('driver_test.cpp', 'login_test.cpp', 'protocol_test.cpp', 'site.cpp'),
    [
      backends,
      sftp_backend,
      test_server,
      libssh,
      declare_dependency(
        compile_args: '-DSTREWFS_LINK="@0@/scripts/servers/link"'.format(
          meson.project_source_root(),
        ),
      ),
    ],
  ],
}
