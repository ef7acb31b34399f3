leg = declare_dependency()
