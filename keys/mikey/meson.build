mikey = declare_dependency()
