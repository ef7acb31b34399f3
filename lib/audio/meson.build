audio = declare_dependency()
