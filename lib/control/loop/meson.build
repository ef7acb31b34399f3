control_sources += files(
  'descriptors.c',
  'listener.c',
  'loop.c',
  'timer_heap.c',
  'work.c',
)
