# Compiled into each program, so that the linker takes it in place of the real board.
echo_board = declare_dependency(sources: files('echo.c'), dependencies: [net_support, worker])

unit_tests += {
  'worker/commands': echo_board,
  'worker/crossing': echo_board,
  'worker/kernel': echo_board,
  'worker/memif': echo_board,
  'worker/offline': echo_board,
}
