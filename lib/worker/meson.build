worker = declare_dependency()
