key_import_dependencies = [base, base64, jansson, nettle, xml, zlib]
key_import = declare_dependency(
  link_with: static_library('key_import', 'dsd.c', 'ekc.c', 'import.c', 'op25.c',
                            dependencies: key_import_dependencies),
  dependencies: key_import_dependencies,
)
