project(
  'crossband', 'c',
  version: '0.1.0',
  license: 'Apache-2.0',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'buildtype=debugoptimized', 'warning_level=2'],
)

if host_machine.cpu_family() != 'x86_64'
  error('Crossband runs on x86-64 only: its codec kernels and intel-ipsec-mb need it.')
endif

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DCROSSBAND_VERSION="@0@"'.format(meson.project_version()),
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla', '-Wformat=2',
  '-Wno-unused-parameter', # callbacks take what their table prescribes
  '-fno-math-errno',
  language: 'c',
)

if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', '-fno-sanitize-recover=all',
                        '-gline-tables-only', language: 'c')
endif

root = include_directories('.')
libm = cc.find_library('m')
threads = dependency('threads')
jansson = dependency('jansson')
wolfssl = dependency('wolfssl')
nettle = dependency('nettle')
libsrtp2 = dependency('libsrtp2')
opencore_amrwb = dependency('opencore-amrwb')
vo_amrwbenc = dependency('vo-amrwbenc')
ipsec_mb = cc.find_library('IPSec_MB', has_headers: 'intel-ipsec-mb.h')
dpdk = dependency('libdpdk', include_type: 'system')
inih = dependency('inih')
libpcap = dependency('libpcap')
sndfile = dependency('sndfile')
samplerate = dependency('samplerate')
libxml2 = dependency('libxml-2.0', include_type: 'system')
xmlsec = dependency('xmlsec1-openssl', include_type: 'system')
libcurl = dependency('libcurl')
microhttpd = dependency('libmicrohttpd')
sofia_sip = dependency('sofia-sip-ua', include_type: 'system')
sqlite = dependency('sqlite3')
zlib = dependency('zlib')

subdir('base')
subdir('codecs')
subdir('keys')
subdir('lib')

# Each folder under app/ adds its program here, so that all of them land directly in build/.
program_specs = {}
subdir('app')

programs = {}
foreach name, spec : program_specs
  programs += {
    name: executable(name, spec['sources'], dependencies: spec['dependencies'], install: true),
  }
endforeach

subdir('dist')
if get_option('tests')
  subdir('tests')
endif
