mikey_dependencies = [base, base64, key_table, nettle, threads]
mikey = declare_dependency(
  link_with: static_library(
    'mikey',
    'create.c', 'eccsi.c', 'identity.c', 'key.c', 'message.c', 'open.c', 'parameters.c', 'quirks.c',
    'ring.c', 'ring_store.c', 'sakke.c', 'wolf.c',
    dependencies: [mikey_dependencies, wolfssl],
  ),
  dependencies: mikey_dependencies,
)
