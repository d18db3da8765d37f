# Sourced by the other scripts. `use_environment [EXTRA]` makes .venv on first use, or when pyproject.toml has
# changed, and puts it first on the PATH. Set PYTHON to choose the interpreter. The EXTRA "lowest" is the tests'
# environment in .venv-lowest, with each dependency of the package held to its declared minimum.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "error: Python 3.11 or later is needed; install it, or set PYTHON to its path" >&2
    return 1
}

lowest_versions() {
    "$1" - "$root/pyproject.toml" <<'PYTHON'
import re, sys, tomllib

project = tomllib.load(open(sys.argv[1], "rb"))["project"]
extras = [needs for extra, needs in project["optional-dependencies"].items() if extra not in ("dev", "dev-gpu", "bench", "gpu")]
for needed in sum(extras, project["dependencies"]):
    print("==".join(re.match(r"([\w-]+)>=([0-9.]+)", needed).groups()))
PYTHON
}

use_environment() {
    local extra=${1:-} venv=$root/.venv python wanted flags=()
    [ "$extra" != lowest ] || venv=$root/.venv-lowest
    local stamp=$venv/installed-${extra:-base}
    wanted="$root $(cksum <"$root/pyproject.toml")"
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Setting up $venv (once; it takes a few minutes)" >&2
        python=$(find_python)
        "$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$python" -m venv --clear "$venv" >&2
        if [ "$extra" = lowest ]; then
            lowest_versions "$python" >"$venv/lowest.txt"
            extra=dev flags=(--constraint "$venv/lowest.txt" --no-compile) # its tests import few of the modules
            local -x GRAPHMATCH_COMPILE=0 # the build would compile for the newest numba
        fi
        if [ -z "$extra" ]; then
            # A first run needs few of the kernels and of the modules, so each is compiled when it is first used.
            flags=(--no-compile)
            local -x GRAPHMATCH_COMPILE=0
        fi
        if ! "$venv/bin/python" -m pip install ${flags[@]+"${flags[@]}"} --editable "$root${extra:+[$extra]}" >"$venv/install.log" 2>&1; then
            tail -n 20 "$venv/install.log" >&2
            echo "error: the installation failed; the whole log is $venv/install.log" >&2
            return 1
        fi
        "$venv/bin/python" -m compileall -q "$root/graphmatch_spark" >/dev/null || true
        for extra in base ${stamp##*/installed-} $(tr , ' ' <<<"$extra"); do
            echo "$wanted" >"$venv/installed-$extra"
        done
    fi
    export PATH=$venv/bin:$PATH
}

# install_packages NAME...: with apt-get, if that can be done without asking for a password.
install_packages() {
    local as_root=()
    command -v apt-get >/dev/null || return 1
    [ "$(id -u)" = 0 ] || as_root=(sudo -n)
    echo "Installing $*" >&2
    ${as_root[@]+"${as_root[@]}"} apt-get update -qq >&2 &&
        ${as_root[@]+"${as_root[@]}"} env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null
}

has_java() {
    local version
    version=$("${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | sed -n 's/.*version "\([0-9]*\).*/\1/p')
    [ "${version:-0}" -ge 17 ]
}
