# Sourced by the scripts beside it, which run on Debian or Ubuntu on x86-64.
#   CERTROM_VENV  the environment that holds the build tools (default .venv; made if missing)
#   JOBS          how many compilers run at once (default: one for each core)
# shellcheck shell=bash
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
root=$PWD
venv=${CERTROM_VENV:-$root/.venv}
unset PYTHONPATH CERTROM_ISA
export CMAKE_BUILD_PARALLEL_LEVEL=${JOBS:-$(nproc)} CMAKE_GENERATOR=Ninja
export PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=$venv/bin:$PATH
# With relative paths, every build two folders below a copy of the sources shares the cache.
export CCACHE_BASEDIR=$root/cpp CCACHE_NOHASHDIR=1

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Runs a command, and shows its output only if it fails.
quietly() {
    "$@" >"$work/log" 2>&1 || { tail -n 80 "$work/log"; echo "FAILED: $*"; return 1; }
}

need_debian() {
    local states sudo=()
    states=$(dpkg-query -W -f='${db:Status-Status}\n' "$@" 2>&1 | sort -u) || true
    [ "$states" != installed ] || return 0
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    quietly "${sudo[@]}" apt-get update
    quietly "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends "$@"
}

need_python() { quietly "$venv/bin/python" -m pip install "$@"; }

# Prints the lines of a list, or the string, under these keys of pyproject.toml.
from_pyproject() {
    python - "$root/pyproject.toml" "$@" <<'END'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    value = tomllib.load(file)
for key in sys.argv[2:]:
    value = value[key]
print(value if isinstance(value, str) else "\n".join(value))
END
}

need_debian ccache g++
[ -x "$venv/bin/python" ] || python3 -m venv "$venv"
mapfile -t requirements < <(from_pyproject build-system requires)
need_python cmake ninja "${requirements[@]}"
site=$(python -c "import sysconfig; print(sysconfig.get_path('purelib'))")
cmake_options=(-DCERTROM_WERROR=ON -DCMAKE_CXX_COMPILER_LAUNCHER=ccache "-DCMAKE_PREFIX_PATH=$site")

# build NAME [CMAKE OPTIONS]: builds the C library and the C++ tests in build/NAME, without Python.
build() {
    quietly cmake -S . -B "build/$1" -DCERTROM_TESTS=ON "${cmake_options[@]}" "${@:2}"
    quietly cmake --build "build/$1"
}

run_ctest() {
    ctest --test-dir "build/$1" --output-on-failure --no-tests=error -j "$CMAKE_BUILD_PARALLEL_LEVEL"
}

# build_sanitized NAME SANITIZERS FLAGS [CMAKE OPTIONS]: with Clang, and with assertions on.
build_sanitized() {
    need_debian clang libclang-rt-dev
    build "$1" -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_BUILD_TYPE=None "${@:4}" \
        "-DCMAKE_CXX_FLAGS=-O1 -gline-tables-only -fsanitize=$2 -fno-sanitize-recover=all $3"
}

build_with_address_sanitizer() {
    build_sanitized address address,undefined -D_GLIBCXX_ASSERTIONS -DCERTROM_FUZZ=ON
}

# Runs a command that builds the package in isolation. The headers come from the tools'
# environment, whose path is stable, so that the compiler's cache serves the build.
with_cached_build() {
    mkdir -p "$work/tmp"
    quietly env TMPDIR="$work/tmp" CCACHE_BASEDIR="$work/tmp" SKBUILD_BUILD_DIR=build/wheel \
        CMAKE_ARGS="${cmake_options[*]} -Dpybind11_DIR=$site/pybind11/share/cmake/pybind11" "$@"
}

make_sdist() {
    need_python build
    quietly python -m build --sdist --no-isolation --outdir "$work/dist"
    sdist=$(echo "$work"/dist/*.tar.gz)
}
