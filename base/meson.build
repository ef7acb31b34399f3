base = declare_dependency(
  link_with: static_library('base', 'endpoint.c', 'error.c', 'file.c', 'log.c', 'secret.c', 'text.c',
                            'ip.c', 'log_background.c', 'log_queue.c', 'options.c', 'subcommand.c',
                            include_directories: root, dependencies: threads),
  include_directories: root,
  dependencies: [libm, threads],
)

xml = declare_dependency(
  link_with: static_library('xml', 'xml.c', 'xml_write.c', dependencies: [base, libxml2, threads]),
  dependencies: [base, libxml2, threads],
)

base64 = declare_dependency(
  link_with: static_library('base64', 'base64.c', dependencies: [base, nettle]),
  dependencies: [base, nettle],
)
