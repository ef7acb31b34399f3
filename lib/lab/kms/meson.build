lab_kms_dependencies = [kms, microhttpd, dependency('libcrypto')]
lab_kms = declare_dependency(
  link_with: static_library('lab_kms', 'answer.c', 'certificate.c', 'https_server.c',
                            'request_read.c', 'response_write.c', 'saved_responses.c',
                            'server.c',
                            dependencies: lab_kms_dependencies),
  dependencies: lab_kms_dependencies,
)
