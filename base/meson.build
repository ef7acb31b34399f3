base = declare_dependency(
  link_with: static_library('base', 'endpoint.c', 'error.c', 'file.c', 'log.c', 'secret.c', 'text.c',
                            'subcommand.c',
                            include_directories: root),
  include_directories: root,
  dependencies: libm,
)
