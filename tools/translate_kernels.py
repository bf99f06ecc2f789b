"""Translate the kernels to C, for meson.build: translate_kernels.py FOLDER [OPTION ...] SOURCE ...

Cython takes several times as long to start as to translate a kernel, so one process does them all.
With --list, it prints the kernels' names.
"""

import gc
import hashlib
import sys
from pathlib import Path

from Cython import __version__
from Cython.Compiler.Main import main


def cython(output, inputs, *arguments):
    """Write the output, unless it is there from the same inputs. It is then not compiled again either."""
    key = hashlib.sha256(repr([__version__, arguments, [path.read_bytes() for path in inputs]]).encode())
    stamp = output.with_suffix(".key")
    if not (output.exists() and stamp.exists() and stamp.read_text() == key.hexdigest()):
        stamp.unlink(missing_ok=True)
        sys.argv = ["cython", "-3", "--fast-fail", *arguments]
        main(command_line=1)
        stamp.write_text(key.hexdigest())


if __name__ == "__main__":
    if sys.argv[1] == "--list":
        print(*sorted(path.stem for path in Path(__file__).parents[1].glob("fracspec/_kernels/*.pyx")))
        sys.exit()
    # Cython's trees live to the end, so looking for garbage among them only takes time.
    gc.disable()
    folder, words = Path(sys.argv[1]), sys.argv[2:]
    options = [word for word in words if word.startswith("-")]
    sources = [Path(word) for word in words if word.endswith(".pyx")]
    headers = [Path(word) for word in words if word.endswith(".pxd")]
    for source in sources:
        output = folder / f"{source.stem}.c"
        cython(output, [source, *headers], *options, str(source), "-o", str(output))
    cython(folder / "_shared.c", [], f"--generate-shared={folder / '_shared.c'}")
