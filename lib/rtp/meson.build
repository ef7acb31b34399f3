rtp = declare_dependency(dependencies: [counter, key_table])
