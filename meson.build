project(
  'fracspec', 'c',
  meson_version: '>=1.1',
  default_options: ['buildtype=release', 'b_ndebug=if-release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
# Each is fracspec/_kernels/<name>.pyx, with its stub <name>.pyi.
kernels = run_command(py, 'tools/translate_kernels.py', '--list', check: true).stdout().split()
libm = meson.get_compiler('c').find_library('m', required: false)

checked = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xbinding=False',
  '--shared=fracspec._kernels._shared',
]
c_args = ['-DCYTHON_CCOMPLEX=0', '-DCYTHON_CLINE_IN_TRACEBACK=0']
# This lets a loop with a comparison in it be vectorised. It changes no value.
c_args += meson.get_compiler('c').get_supported_arguments('-fno-trapping-math')

sources = ['_kernels/buffers.pxd', '_kernels/serial.pxd', '_kernels/simd.pxd']
inputs = []
outputs = []
foreach kernel : kernels
  sources += '_kernels' / kernel + '.pyx'
  outputs += kernel + '.c'
endforeach
foreach source : sources
  inputs += 'fracspec' / source
endforeach

# Cython's support for memoryviews is most of a kernel's C code, so it is compiled once, as _shared.
translated = custom_target(
  'kernels',
  input: inputs,
  output: outputs + '_shared.c',
  command: [py, files('tools/translate_kernels.py'), '@OUTDIR@', cython_args, '@INPUT@'],
)

index = 0
foreach kernel : kernels + '_shared'
  py.extension_module(
    kernel,
    translated[index],
    c_args: c_args,
    dependencies: libm,
    override_options: kernel == '_shared' ? ['optimization=1'] : [],
    install: true,
    subdir: 'fracspec/_kernels',
  )
  index += 1
endforeach

install_subdir('fracspec', install_dir: py.get_install_dir(), exclude_files: sources)
