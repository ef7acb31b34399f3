call = declare_dependency()
