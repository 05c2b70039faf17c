# Sourced by the other scripts: makes .venv if there is none, and installs the project into it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cd "$root"
# pip is spared compiling all of torch, so Python must keep what it compiles, or every command would start seconds later.
unset PYTHONDONTWRITEBYTECODE

# install_project [EXTRA]: does nothing if this pyproject.toml has been installed already.
install_project() {
    local extra=${1:-} stamp
    if [ ! -x .venv/bin/pip ]; then
        "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
            echo "artasr needs Python 3.11 or newer; set PYTHON to such an interpreter" >&2
            exit 2
        }
        "${PYTHON:-python3}" -m venv .venv
    fi
    stamp=.venv/installed${extra:+-$extra}
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing artasr into .venv; with torch, this takes a few minutes the first time." >&2
        .venv/bin/pip install --quiet --no-compile --editable ".${extra:+[$extra]}"
        cp pyproject.toml "$stamp"
    fi
    export PATH="$root/.venv/bin:$PATH"
}
