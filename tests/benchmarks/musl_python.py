"""CPython on musl, built from Debian's source package, with what a router's Python would have.

OpenSSL, libffi, zlib and bzip2 are Debian's own builds. musl loads them in place of glibc, and
`musl_fortify.c` has the few functions that they miss.
"""

import compileall
import hashlib
import shutil
import sys
from pathlib import Path

from meshtune_emulation.vm.image import cached, run_program
from tests.deploy.openwrt_python import left_out

VERSION = "3.11"
_FORTIFY = Path(__file__).with_name("musl_fortify.c")
# Debian's libuuid needs glibc's loader, and the uuid module does without it.
_NOT_BUILT = ("_uuid", "_crypt", "ossaudiodev", "xxlimited", "xxlimited_35")
_BUILD = """
    multiarch=x86_64-linux-gnu
    mkdir -p source include/openssl root/lib root/usr/bin root/usr/lib/python$0/lib-dynload
    tar -xf python*.orig.tar.?z -C source --strip-components=1
    for header in linux asm-generic zlib.h zconf.h bzlib.h $multiarch/asm $multiarch/ffi.h \
        $multiarch/ffitarget.h; do ln -s /usr/include/$header include; done
    ln -s /usr/include/openssl/* /usr/include/$multiarch/openssl/* include/openssl
    mkdir lib
    for library in ssl.so.3 crypto.so.3 ffi.so.8 z.so.1 bz2.so.1.0; do
        cp /usr/lib/$multiarch/lib$library root/usr/lib
        ln -s $PWD/root/usr/lib/lib$library lib/lib${library%%.*}.so
    done
    cp /lib/ld-musl-x86_64.so.1 root/lib
    musl-gcc -O1 -fno-builtin -c "$1" -o fortify.o
    top=$PWD
    shift
    cd source
    ./configure --prefix=/usr --disable-test-modules --with-pkg-config=no --build=$multiarch \
        CC=musl-gcc OPT='-w -O1 -DNDEBUG -fwrapv' CPPFLAGS=-I$top/include LIBS=$top/fortify.o \
        LDFLAGS="-rdynamic -L$top/lib -Wl,--allow-shlib-undefined,-rpath,$top/root/usr/lib" \
        --with-openssl=$top MODULE_BUILDTYPE=static ac_cv_buggy_getaddrinfo=no "$@"
    { sed -n 's/^#_ctypes /_ctypes /p' Modules/Setup; cat Modules/Setup.stdlib; } |
        sed '1i*static*' > Modules/Setup.local
    make Makefile
    make pybuilddir.txt
    ./python -c "import _ctypes, _hashlib, _ssl, zlib"
    strip python -o $top/root/usr/bin/python$0
    ln -s python$0 $top/root/usr/bin/python3
    cp -r Lib/* build/lib.*/_sysconfigdata*.py $top/root/usr/lib/python$0
"""


def prepared():
    """A folder with /lib and /usr. The first call takes a few minutes."""
    recipe = repr((VERSION, _BUILD, _NOT_BUILT, _FORTIFY.read_text(), left_out()))
    return cached(f"musl-{hashlib.sha256(recipe.encode()).hexdigest()[:12]}", _build)


def _build(scratch):
    print(f"Building Python {VERSION} on musl, once. It takes a few minutes.", flush=True)
    _download_source(scratch)
    disabled = [f"py_cv_module_{module}=n/a" for module in (*left_out(), *_NOT_BUILT)]
    run_program("sh", "-ec", _BUILD, VERSION, _FORTIFY, *disabled, cwd=scratch)
    library = scratch / f"root/usr/lib/python{VERSION}"
    for module in left_out():
        shutil.rmtree(library / module, ignore_errors=True)
        (library / f"{module}.py").unlink(missing_ok=True)
    for tests in list(library.glob("*/test")):
        shutil.rmtree(tests)
    # OpenWrt ships bytecode, and no source.
    assert sys.version.startswith(VERSION), "this needs Debian 12, whose Python is OpenWrt's"
    compileall.compile_dir(library, quiet=2, legacy=True, ddir="")
    for source in list(library.rglob("*.py")):
        source.unlink()
    return scratch / "root"


def _download_source(scratch):
    """From the archive that this machine uses. apt works in the scratch folder."""
    archives = run_program(
        *("apt-get", "indextargets", "--format", "deb-src $(REPO_URI) $(RELEASE) main"),
        *("Label: Debian", "Component: main"),
    )
    (scratch / "lists/partial").mkdir(parents=True)
    (scratch / "source.list").write_text("\n".join(set(archives.splitlines())))
    settings = {"State": "", "Cache": "", "Etc::SourceList": "source.list", "Etc::SourceParts": "-"}
    options = [f"--option=Dir::{name}={scratch / value}" for name, value in settings.items()]
    run_program("apt-get", *options, "update")
    run_program("apt-get", *options, "source", "--download-only", f"python{VERSION}", cwd=scratch)
