#!/bin/sh
# A pipeline step that succeeds only if a LoadTest passes: gate.sh FILE NAME [KUBECTL_FLAG...]
set -eu
file=$1 test=loadtest/$2
shift 2

kubectl "$@" apply --filename "$file"
kubectl "$@" wait "$test" --for=condition=Finished --timeout="${TIMEOUT:-30m}"
kubectl "$@" get "$test" --output=jsonpath='{.status.verdict}{"\n"}{range .status.reasons[*]}{@}{"\n"}{end}'
[ "$(kubectl "$@" get "$test" --output=jsonpath='{.status.verdict}')" = Passed ]
