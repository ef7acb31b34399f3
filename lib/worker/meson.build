worker = declare_dependency(dependencies: [net, call])
