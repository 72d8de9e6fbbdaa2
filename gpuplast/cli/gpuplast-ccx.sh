#!/bin/sh
# FreeCAD's AppImage and macOS app hand their own PYTHONHOME on, under which no other Python starts.
# So this stands in front of the entry point, which is installed as gpuplast-ccx.py.
# Python skips to the last two lines.
""":"
[ -z "${PYTHONHOME-}" ] || unset PYTHONHOME PYTHONPATH
self=$0
while target=$(readlink "$self"); do
  case $target in /*) self=$target ;; *) self=$(dirname "$self")/$target ;; esac
done
exec "$(dirname "$self")/gpuplast-ccx.py" "$@"
"""
from gpuplast.cli.ccx import main
raise SystemExit(main())
