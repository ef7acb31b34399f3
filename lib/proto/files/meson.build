file_formats_sources = files(
  'identity_csv.c',
  'pcap_file.c',
)
file_formats = declare_dependency(
  link_with: static_library('file_formats', file_formats_sources,
                            dependencies: [base, libpcap]),
  dependencies: [base, libpcap],
)
