# Sourced by the other scripts: makes .venv if there is none, and installs the project into it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cd "$root"
# pip is spared compiling all of torch, so Python must keep what it compiles, or every command would start seconds later.
unset PYTHONDONTWRITEBYTECODE

# A cluster's login node has no GPU, but its jobs may have. Off Linux, PyPI's own torch is small.
needs_only_the_cpu() {
    [ "$(uname)" = Linux ] && ! compgen -G '/dev/nvidia*' > /dev/null && [ ! -e /dev/kfd ] && [ ! -e /dev/dxg ] &&
        ! command -v nvidia-smi sbatch qsub bsub condor_submit > /dev/null
}

# Takes torch from TORCH_INDEX, which is by default PyTorch's CPU index if no GPU is in sight. Empty means PyPI.
install_small_torch() {
    local index=${TORCH_INDEX-$(! needs_only_the_cpu || echo https://download.pytorch.org/whl/cpu)}
    if [ -n "$index" ] && ! .venv/bin/pip show --quiet torch 2> /dev/null; then
        echo "Taking torch from $index. For PyPI's build, with CUDA, remove .venv and set TORCH_INDEX to nothing." >&2
        touch .venv/small-torch
        .venv/bin/pip install --quiet --no-compile --no-deps --retries 1 --timeout 20 --index-url "$index" torch torchaudio ||
            echo "That failed, so torch comes from PyPI, with several GB of CUDA." >&2
    fi
}

# The tests need PyPI's torch, which brings Triton.
remove_small_torch() {
    if [ -e .venv/small-torch ]; then
        .venv/bin/pip uninstall --quiet --yes torch torchaudio
        rm -f .venv/small-torch .venv/installed*
    fi
}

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
    [ -z "$extra" ] || remove_small_torch
    stamp=.venv/installed${extra:+-$extra}
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing artasr into .venv; with torch, this takes a few minutes the first time." >&2
        [ -n "$extra" ] || install_small_torch
        .venv/bin/pip install --quiet --no-compile --editable ".${extra:+[$extra]}"
        cp pyproject.toml "$stamp"
    fi
    export PATH="$root/.venv/bin:$PATH"
}
