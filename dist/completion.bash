# shellcheck shell=bash
# Completes Crossband's programs from their own --help, and names from the running daemon.

# Prints the word after those given, of each command that the program lists.
_crossband_commands() {
    local program=$1
    shift
    "$program" --help 2>/dev/null | awk -F '   *' -v typed="${*:+$* }" -v verbs="${program##*/}" '
        /^  [a-z]/ {
            name = verbs == "crossbandctl" ? $2 : substr($2 " ", 1, index($2 " ", " ") - 1)
            if (substr(name, 1, length(typed)) == typed && split(substr(name, length(typed) + 1), word, " "))
                print word[1]
        }'
}

_crossband_names() {
    timeout 2 "$@" 2>/dev/null | grep -o '"name": \?"[^"]*"' | cut -d '"' -f 4
}

_crossband() {
    local program=$1 current=$2 previous=$3 words=() socket=() choices i
    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        -s | --socket) socket=(-s "${COMP_WORDS[++i]}") ;;
        -* | help) ;;
        *) words+=("${COMP_WORDS[i]}") ;;
        esac
    done
    COMPREPLY=()
    [[ $previous != -s && $previous != --socket ]] || return 0
    local ask=("$program" --json "${socket[@]}")
    case $current:${program##*/}:${words[*]} in
    -*:crossband-bench:*) choices=$("$program" --help | grep -oE -- '--[a-z][a-z-]*') ;;
    -*:crossbandctl:*) choices=$("$program" help "${words[@]:0:2}" 2>&1 | grep -oE -- '--[a-z][a-z-]*') ;;
    -*) choices=$("$program" "${words[@]:0:1}" --help 2>&1 | grep -oE -- '--[a-z][a-z-]*') ;;
    *:crossbandctl:call\ show | *:crossbandctl:capture | *:crossbandctl:counters)
        choices=$(_crossband_names "${ask[@]}" calls) ;;
    *:crossbandctl:group\ show | *:crossbandctl:group\ remove | *:crossbandctl:key\ list)
        choices=$(_crossband_names "${ask[@]}" group list) ;;
    *:crossbandctl:key\ remove) choices=$(_crossband_names "${ask[@]}" key list) ;;
    *:crossbandctl:key\ add | *:crossbandctl:zeroize) choices=$'gmk\np25\nsrtp\nspk' ;;
    *) choices=$(_crossband_commands "$program" "${words[@]}") ;;
    esac
    # Not compgen -W, which would expand what a name holds.
    while IFS= read -r i; do
        [[ -z $i || $i != "$current"* ]] || COMPREPLY+=("$(printf %q "$i")")
    done < <(sort -u <<<"$choices")
}

complete -o default -F _crossband crossband crossbandctl crossband-lab crossband-bench
