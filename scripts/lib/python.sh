# shellcheck shell=bash
# Installs into the cache the Python linters, and aiocoap, which Debian does not package.

python_tools=$cache/tools/python-1

install_python_tools() {
  local python=python3
  export PYTHONPATH=$python_tools/clients
  [[ ! -x $python_tools/bin/mypy ]] || return 0
  ! have apt-get || ensure_packages /usr/share/doc/python3-venv:python3-venv
  [[ ! -x /usr/bin/python3 ]] || python=/usr/bin/python3
  "$python" -m venv --clear "$python_tools"
  "$python_tools/bin/pip" install --quiet --target "$PYTHONPATH" aiocoap==0.4.14
  "$python_tools/bin/pip" install --quiet ruff==0.14.0 pyzmq==27.3.0 mypy==1.18.2
}
