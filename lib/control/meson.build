control = declare_dependency()
