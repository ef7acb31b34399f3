counter = declare_dependency(
  link_with: static_library('counter', 'counter.c', dependencies: base),
  dependencies: base,
)
