# shellcheck shell=bash
# Sourced by the scripts: where things are, who does what, and how to build.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
build=$(realpath -m "${STREWFS_BUILD:-$checkout/build}")
plain_build=$build
compiler=()
# Debian's modules, such as pytest, are there only for Debian's interpreter.
# shellcheck disable=SC2034 # For the scripts that source this one.
python=(/usr/bin/python3 -B)

die() {
  echo "${0##*/}: $1" >&2
  exit "${2:-1}"
}

# Prints the comment at the head of the running script.
usage() { sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"; }

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo -- "$@"
  else
    die "\"$*\" needs root, and sudo is not installed. Run this script as root."
  fi
}

# The caller is the person at the keyboard, also under sudo.
caller_uid=$UID
if ((EUID == 0)); then caller_uid=${SUDO_UID:-0}; fi
IFS=: read -r caller_name _ _ caller_gid _ caller_home _ < <(getent passwd "$caller_uid") ||
  die "user $caller_uid has no account on this machine."
if ((caller_uid == EUID)); then caller_home=${HOME:-$caller_home}; fi

as_caller() {
  if ((caller_uid == EUID)); then
    "$@"
  else
    setpriv --reuid="$caller_uid" --regid="$caller_gid" --init-groups \
      env HOME="$caller_home" USER="$caller_name" LOGNAME="$caller_name" "$@"
  fi
}

# Whether the caller may write to the folder, or make it if it is missing.
caller_can_write() {
  local folder=$1
  while [[ ! -e $folder ]]; do folder=$(dirname "$folder"); done
  as_caller test -w "$folder"
}

# Builds as the caller wherever that can work, so that sudo leaves no files of root's behind.
as_builder() {
  if caller_can_write "$build" && as_caller test -r "$checkout/meson.build"; then
    as_caller "$@"
  else
    "$@"
  fi
}

# With the checkout's path and the locale kept out of ccache's keys, clones share their objects.
run_ninja() {
  as_builder env CCACHE_BASEDIR="$checkout" CCACHE_NOHASHDIR=1 CCACHE_SLOPPINESS=locale \
    ninja -C "$build" "$@"
}

# configure [MESON_OPTION]...: makes the build folder, unless it is there.
configure() {
  [[ -f $build/build.ninja ]] || as_builder "${compiler[@]}" meson setup "$@" "$build" "$checkout"
}

# configure_clang SUFFIX FLAGS: from here on the build folder is another, for clang with these flags.
# Warnings are left to the plain build and to scripts/lint.
configure_clang() {
  local compiler=(env CXX="ccache clang++-19")
  build=$plain_build-$1
  configure --buildtype=plain -Dtests=true -Db_lundef=false -Dcpp_link_args="$2" \
    -Dcpp_args="$2 -w -O1 -gline-tables-only -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS"
}

# Also brings Meson's lists of sources and tests up to date.
configure_with_tests() {
  configure || return
  if ! grep -q '"name": "tests", "value": true' "$build/meson-info/intro-buildoptions.json"; then
    as_builder meson configure -Dtests=true "$build" || return
  fi
  run_ninja build.ninja
}

# compile TARGET: one compiler a core, since each can take a GiB of memory.
compile() { run_ninja -j "$(nproc)" "$@"; }
