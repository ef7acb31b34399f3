# What is installed beside the programs. Nothing goes in /etc, where it could replace an operator's.
prefix = get_option('prefix')
shared = get_option('datadir') / 'crossband'

install_data('crossband.ini', 'keys.ini', '../docs/alerts.yml', install_dir: shared)
install_subdir('keepalived', install_dir: shared)
install_subdir('../docs', install_dir: get_option('datadir') / 'doc/crossband',
               strip_directory: true)

# Not configure_file, which would take systemd's own @ for a variable's.
custom_target(
  input: 'systemd/crossband.service.in', output: 'crossband.service', capture: true,
  command: ['sed', '-e', 's|BINDIR|@0@|'.format(prefix / get_option('bindir')),
            '-e', 's|DATADIR|@0@|'.format(prefix / get_option('datadir')), '@INPUT@'],
  install: true, install_dir: 'lib/systemd/system',
)
install_data('systemd/sysusers.conf', rename: 'crossband.conf', install_dir: 'lib/sysusers.d')
install_data('systemd/af-xdp.conf', 'systemd/pci.conf', install_dir: shared / 'systemd')

install_man('man/crossband.ini.5')
manual_sections = {
  'crossband': '8', 'crossbandctl': '8', 'crossband-lab': '1', 'crossband-bench': '1',
}
foreach name, section : manual_sections
  page = name + '.' + section
  custom_target(
    input: 'man' / page + '.in', output: page, capture: true,
    command: [find_program('man/compose'), '@INPUT@', programs[name]],
    install: true, install_dir: get_option('mandir') / 'man' + section,
  )
  install_data('completion.bash', rename: name,
               install_dir: get_option('datadir') / 'bash-completion/completions')
endforeach
