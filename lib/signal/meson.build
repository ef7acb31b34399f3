signal = declare_dependency()
