#!/bin/bash
# What mount(8) runs for a filesystem of type strewfs. Exit codes are mount's: 1 for a wrong call,
# and 32 for a failure.
set -uo pipefail

refuse() {
  echo "mount.strewfs: $1" >&2
  exit 1
}

(($# >= 2)) || refuse "usage: mount.strewfs CONFIG DIR [-sfnv] [-o OPTIONS]"
config=$1 folder=$2
shift 2

flags=() is_fake=false
while getopts :sfnvo:t: letter; do
  case $letter in
    f) is_fake=true ;;
    s | n | v | t) ;;
    o)
      IFS=, read -ra options <<<"$OPTARG"
      for option in "${options[@]}"; do
        case $option in
          '' | defaults | auto | noauto | nofail | _netdev | x-* | X-* | comment=*) ;;
          user | user=* | users | nouser | owner | group) ;;
          atime | noatime | relatime | nodiratime) ;; # Access times are never kept.
          passphrase=* | log=*) flags+=("--$option") ;;
          remount) refuse "a volume cannot be remounted. Unmount it, or use \`strewfs reload\`." ;;
          *) flags+=(-o "$option") ;;
        esac
      done
      ;;
    *) refuse "cannot use the option -$OPTARG." ;;
  esac
done
if $is_fake; then exit; fi

# `mount -a` does not know the volume again, since the mount table has state_dir as its source.
if findmnt --types fuse.strewfs --mountpoint "$folder" >/dev/null &&
  stat --file-system -- "$folder" &>/dev/null; then
  echo "mount.strewfs: a volume is already mounted there, and stays." >&2
  exit
fi

"@bindir@/strewfs" mount "${flags[@]}" -- "$config" "$folder"
case $? in
  0) exit 0 ;;
  2) exit 1 ;;
  *) exit 32 ;;
esac
