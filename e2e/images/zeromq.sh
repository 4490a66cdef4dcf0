# shellcheck shell=bash
# Debian's Python with pyzmq and libzmq, in place of the python image and its download.

ensure_packages "$PYTHON_MODULES/zmq/__init__.py:python3-zmq"

add_program sh /bin/sh
add_program /usr/bin/python3
library=$(/usr/bin/python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')
mkdir -p usr/lib ".$PYTHON_MODULES"
cp -RL "$library" usr/lib
cp -RL "$PYTHON_MODULES/zmq" ".$PYTHON_MODULES"
add_libraries "$library/lib-dynload"
add_libraries "$PYTHON_MODULES/zmq"

image_config '"Cmd": ["python3"]'
