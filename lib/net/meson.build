net = declare_dependency(dependencies: [base, counter])
