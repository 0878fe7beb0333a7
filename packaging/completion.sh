# shellcheck shell=bash
# Bash completion for strewfs. It reads commands and options from --help, and leaves paths to bash.

_strewfs_subcommands() {
  "$@" --help 2>/dev/null | sed -n '/^Subcommands:/,/^$/s/^  \([a-z]\+\) .*/\1/p'
}

_strewfs() {
  local command=("$1") typed=$2 word choices
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    grep -qxF -- "$word" <<<"$(_strewfs_subcommands "${command[@]}")" || break
    command+=("$word")
  done
  if [[ $typed == -* ]]; then
    choices=$("${command[@]}" --help 2>/dev/null |
      sed -n '/^Options:/,/^$/s/^  \(-[^ ]*\).*/\1/p' | tr , ' ')
  else
    choices=$(_strewfs_subcommands "${command[@]}")
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$typed")
}

complete -o default -F _strewfs strewfs
