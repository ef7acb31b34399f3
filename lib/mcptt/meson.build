mcptt = declare_dependency()
