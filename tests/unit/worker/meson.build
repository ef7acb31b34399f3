# Compiled into each program, so that the linker takes it in place of the real board.
echo_board = declare_dependency(sources: files('echo.c'), dependencies: [net_support, worker_alone])
echo_live = declare_dependency(sources: files('echo_live.c'), dependencies: [echo_board, codecs])

unit_tests += {
  'worker/commands': echo_board,
  'worker/crossing': echo_live,
  'worker/kernel': echo_live,
  'worker/memif': echo_live,
  'worker/offline': echo_board,
}
