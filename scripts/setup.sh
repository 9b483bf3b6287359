# Sourced by the other scripts: makes .venv and, on Debian, installs what a window needs.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# setup EXTRAS [PACKAGE...]: further arguments are Debian packages to install if absent.
setup() {
    local extras=$1 missing=()
    shift
    if command -v apt-get >/dev/null; then
        for package in "$@" libgl1 libegl1 libgl1-mesa-dri libxkbcommon-x11-0 libdbus-1-3 libfontconfig1 \
            fonts-dejavu-core libxcb-{cursor0,icccm4,keysyms1,shape0,xinerama0,image0,render-util0}; do
            dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
        done
        ldconfig -p 2>/dev/null | grep -q libglib-2.0 || [ ${#missing[@]} -eq 0 ] || missing+=(libglib2.0-0)
        "${PYTHON:-python3}" -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
    fi
    if [ ${#missing[@]} -gt 0 ]; then
        echo "Installing system packages: ${missing[*]}"
        local sudo=sudo
        [ "$(id -u)" -ne 0 ] || sudo=
        $sudo apt-get update -qq
        $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null
    fi
    if [ ! -d .venv ]; then
        "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; set PYTHON to it.")'
        "${PYTHON:-python3}" -m venv .venv
    fi
    PATH="$PWD/.venv/bin:$PWD/.venv/Scripts:$PATH"
    # The dev extra holds all the others that these scripts use.
    if ! cmp -s pyproject.toml ".venv/installed-$extras" && ! cmp -s pyproject.toml .venv/installed-dev; then
        echo "Installing the Python packages into .venv, which takes a few minutes once."
        python -m pip install -q -e ".[$extras]"
        cp pyproject.toml ".venv/installed-$extras"
    fi
}

headless() {
    [ "$(uname)" = Linux ] && [ -z "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]
}

# run_tests PYTHON [ARGUMENT...]: on a virtual screen where there is one.
run_tests() {
    local command=("$1" -m pytest -n 2 --dist loadgroup "${@:2}")
    if command -v xvfb-run >/dev/null; then
        QT_QPA_PLATFORM=xcb xvfb-run -a -s "-screen 0 1366x768x24" "${command[@]}"
    else
        "${command[@]}"
    fi
}
