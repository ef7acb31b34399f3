key_table = declare_dependency()
