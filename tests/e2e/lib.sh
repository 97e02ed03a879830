# shellcheck shell=bash
# The words that the end-to-end test is written in.

# Only a failing test waits this long.
readonly PATIENCE=600
# A kubelet syncs a pod's mounts every 60 to 90 s by itself, so anything sooner is Keywheel's doing.
readonly PROMPTLY=50
readonly OWN_NAMESPACES=(namespace/{e2e-auth,e2e-shop,tutorial-auth,tutorial-wallet})

fail() {
  echo "error: $*" >&2
  exit 1
}

note() { echo "    $*"; }

# within SECONDS COMMAND...: repeats the command until it succeeds.
within() {
  local deadline=$((SECONDS + $1)) said
  until said=$("${@:2}" 2>&1); do
    ((SECONDS < deadline)) || fail "gave up after $1 s waiting for: ${*:2}"$'\n'"$said"
    sleep 1
  done
}

eventually() { within "$PATIENCE" "$@"; }

# prints TEXT COMMAND...: the command succeeds and its output has the text.
prints() {
  local said
  said=$("${@:2}") && [[ $said == *"$1"* ]]
}

# lacks TEXT COMMAND...: the command succeeds and its output does not have the text.
lacks() {
  local said
  said=$("${@:2}") && [[ $said != *"$1"* ]]
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
  local said
  said=$("$@" 2>&1) || fail "$* failed:"$'\n'"$said"
}

auth() { kubectl -n e2e-auth "$@"; }
shop() { kubectl -n e2e-shop "$@"; }
system() { kubectl -n keywheel-system "$@"; }
keywheel() { timeout "$PATIENCE" "$KEYWHEEL" -n e2e-auth "$@"; }
in_signer() { auth exec signer -c main "$@"; }
in_app() { shop exec app -c main "$@"; }

# kid KEY PHASE
kid() { auth get signingkey "$1" -o "jsonpath={.status.keys[?(@.phase=='$2')].kid}" | grep .; }
signing_kid() { auth get secret "$1-signer" -o 'go-template={{base64decode .data.kid}}'; }
published() { shop get configmap "e2e-auth.$1.jwks" -o 'jsonpath={.data.jwks\.json}'; }
directory_of() { echo "/var/run/keywheel/e2e-auth/$1"; }
mounted() { in_app -- cat "$(directory_of "$1")/jwks.json"; }
mount_is_current() { prints "$(published "$1")" mounted "$1"; }
service_address() { system get service keywheel -o 'jsonpath={.spec.clusterIP}'; }
get_token() { in_app -- /work/probe token "$(directory_of orders)" "$(service_address)"; }

# pods_of auth|shop APP
pods_of() { "$1" get pods -l "app=$2" -o name; }

# has_stopped auth|shop|system pod/NAME
has_stopped() {
  local phase
  phase=$("$1" get "$2" --ignore-not-found -o 'jsonpath={.status.phase}') &&
    [[ $phase != Pending && $phase != Running ]]
}

# start_probe in_app|in_signer COMMAND ARGUMENTS...: leaves it running, with a log in the pod.
start_probe() {
  "$1" -- sh -c "/work/probe ${*:2} </dev/null >/work/$2.log 2>&1 & echo \$! >/work/$2.pid"
}

stop_probe() { in_app -- sh -c "kill \$(cat /work/$1.pid)"; }
probe_log() { in_app -- cat "/work/$1.log"; }

# goes_on PROBE: it has ten more successes, and has never failed.
goes_on() {
  local before
  before=$(probe_log "$1" | wc -l)
  eventually in_app -- sh -c "grep -q FAIL /work/$1.log || [ \$(wc -l </work/$1.log) -ge $((before + 10)) ]"
  lacks FAIL probe_log "$1" || fail "$(probe_log "$1" | grep -v ^ok)"
  note "$1: $(probe_log "$1" | wc -l) succeeded, 0 failed"
}

show_state() {
  kubectl get keywheel,pods --all-namespaces -o wide
  auth get signingkeys -o yaml
  kubectl get events --all-namespaces --sort-by=.metadata.creationTimestamp | tail -n 60
  system logs -l app.kubernetes.io/name=keywheel --prefix --tail=40
}

remove_everything() {
  helm uninstall keywheel -n keywheel-system --ignore-not-found
  kubectl delete -f "$DIST/install.yaml" --ignore-not-found --wait=false
  kubectl delete "${OWN_NAMESPACES[@]}" --ignore-not-found --wait=false
}

# Runs the named functions in order, up to the first that fails.
run_steps() {
  local taken step
  taken=$(kubectl get "${OWN_NAMESPACES[@]}" namespace/keywheel-system \
    crd/{signingkeys,tokenissuers,keymirrors}.keywheel.dev --ignore-not-found -o name)
  [[ -z $taken ]] || fail "this test installs and removes Keywheel, so it needs a cluster without:"$'\n'"$taken"

  passed=0
  trap finish EXIT
  for step in "$@"; do
    printf '%4d s  %s\n' "$SECONDS" "${step//_/ }"
    "$step"
    passed=$((passed + 1))
  done
}

finish() {
  local failed=$(($? != 0))
  set +e
  ((failed == 0)) || show_state >&2
  remove_everything >/dev/null
  echo "e2e: $passed passed, $failed failed"
  exit "$failed"
}
