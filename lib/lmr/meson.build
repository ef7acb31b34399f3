lmr = declare_dependency()
