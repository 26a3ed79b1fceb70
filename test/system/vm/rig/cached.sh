#!/bin/bash
# Builds a folder once: `cached.sh FOLDER SCRIPT ARGUMENT...` runs `SCRIPT FOLDER.partial ARGUMENT...`.
# The folder gets its name only when whole, so an interrupted build is never taken for a finished one.
set -euo pipefail
folder=$1
script=$2
shift 2

mkdir -p "$(dirname "$folder")"
exec 9>"$folder.lock"
flock 9
[ -d "$folder" ] && exit
rm -rf --one-file-system "$folder.partial"
mkdir "$folder.partial"
# Mounts and processes end with these namespaces, however the build ends.
unshare --mount --pid --fork --kill-child bash "$script" "$folder.partial" "$@"
sync --file-system "$folder.partial"
mv "$folder.partial" "$folder"
