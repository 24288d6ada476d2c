#!/usr/bin/env bash
# Installs slicebroker and its development tools into the virtual environment $1.
set -euo pipefail
venv=$1
python=${PYTHON:-python3}

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
    echo "error: $python is older than 3.11; try: make PYTHON=python3.11" >&2
    exit 1
}
[ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"

# The default torch for Linux is a 3 GB CUDA build. Take the CPU build where it is to be had.
if [ "$(uname)" = Linux ] && ! "$venv/bin/pip" show -q torch 2>/dev/null; then
    "$venv/bin/pip" install --no-deps --retries 0 --timeout 10 \
        --index-url "${TORCH_INDEX:-https://download.pytorch.org/whl/cpu}" torch 2>/dev/null ||
        echo "The CPU build of torch is out of reach: installing the default build (3 GB)." >&2
fi
"$venv/bin/pip" install --no-compile --editable '.[dev]' | grep --line-buffered -v 'already satisfied' >&2
