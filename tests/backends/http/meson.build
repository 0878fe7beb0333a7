suites += {
  'policies': [files('../policies_test.cpp'), [backends]],
  'http': [
    files('mock_server.cpp', 's3_mock_test.cpp', 'transport_test.cpp', 'webdav_mock_test.cpp'),
    [http_backends],
  ],
  'http_servers': [files('servers_test.cpp'), [http_backends, test_server]],
}
