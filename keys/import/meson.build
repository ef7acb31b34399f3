key_import = declare_dependency()
